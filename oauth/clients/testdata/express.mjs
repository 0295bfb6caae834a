// An app around the recipe's auth.mjs, which shows who is signed in.
import express from "express"
import { auth } from "./auth.mjs"

const site = new URL(process.argv[2])
express()
  .use(auth)
  .get("/", (req, res) => res.json(req.user?.claims ?? req.oidc.idTokenClaims))
  .listen(site.port, site.hostname)
