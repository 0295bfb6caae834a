// An app around the recipe's auth.config.mjs. Its own page shows the address for signing out.
import { createServer } from "node:http"
import { buffer } from "node:stream/consumers"
import { Auth, setEnvDefaults } from "@auth/core"
import config, { signOutUrl } from "./auth.config.mjs"

const site = new URL(process.argv[2])
setEnvDefaults(process.env, config, true)
createServer(async (req, res) => {
  if (!req.url.startsWith(config.basePath)) return res.end(signOutUrl)
  const body = req.method === "POST" ? await buffer(req) : undefined
  const answer = await Auth(new Request(new URL(req.url, site), { method: req.method, headers: req.headers, body }), config)
  res.writeHead(answer.status, [...answer.headers].flat()).end(await answer.text())
}).listen(site.port, site.hostname)
