version: "2"

run:
  build-tags: [nomsgpack, libcrypto]
  relative-path-mode: gomod

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, gosec, sqlclosecheck]

  exclusions:
    presets: [std-error-handling]
    rules:
      # Test code holds sample secrets, and runs programs and reads files that it names itself.
      - path: (_test\.go$|^e2e/|^internal/testenv/|^cmd/realmgate-bench/|test/[^/]+\.go$)
        linters: [gosec]
      # Test helpers return responses whose bodies they have read and closed.
      - path: _test\.go$
        linters: [bodyclose]

  settings:
    gosec:
      excludes:
        - G104 # unchecked errors, which errcheck reports
    staticcheck:
      # The defaults, less the optional rewrites (QF) and the style of error text, which may be a sentence for a person.
      checks: [all, -QF*, -ST1000, -ST1003, -ST1005, -ST1016, -ST1020, -ST1021, -ST1022]

    # The layers, from the top: cmd, oauth, realms, rbac, tenancy, then templates, migrations and configs,
    # then internal. A package imports only from its own layer and those below. Tests may reach upward.
    depguard:
      rules:
        oauth:
          files: ["${base-path}/oauth/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: realmgate/cmd, desc: it is a higher layer}
        realms:
          files: ["${base-path}/realms/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: realmgate/cmd, desc: it is a higher layer}
            - {pkg: realmgate/oauth, desc: it is a higher layer}
        rbac:
          files: ["${base-path}/rbac/**", "!$test"]
          deny:
            - {pkg: realmgate/cmd, desc: it is a higher layer}
            - {pkg: realmgate/oauth, desc: it is a higher layer}
            - {pkg: realmgate/realms, desc: it is a higher layer}
        tenancy:
          files: ["${base-path}/tenancy/**", "!$test"]
          deny:
            - {pkg: realmgate/cmd, desc: it is a higher layer}
            - {pkg: realmgate/oauth, desc: it is a higher layer}
            - {pkg: realmgate/realms, desc: it is a higher layer}
            - {pkg: realmgate/rbac, desc: it is a higher layer}
        assets:
          files: ["${base-path}/templates/**", "${base-path}/migrations/**", "${base-path}/configs/**", "!$test"]
          deny:
            - {pkg: realmgate/cmd, desc: it is a higher layer}
            - {pkg: realmgate/oauth, desc: it is a higher layer}
            - {pkg: realmgate/realms, desc: it is a higher layer}
            - {pkg: realmgate/rbac, desc: it is a higher layer}
            - {pkg: realmgate/tenancy, desc: it is a higher layer}
        internal:
          files: ["${base-path}/internal/**", "!$test"]
          deny:
            - {pkg: realmgate/cmd, desc: it is a higher layer}
            - {pkg: realmgate/oauth, desc: it is a higher layer}
            - {pkg: realmgate/realms, desc: it is a higher layer}
            - {pkg: realmgate/rbac, desc: it is a higher layer}
            - {pkg: realmgate/tenancy, desc: it is a higher layer}
            - {pkg: realmgate/templates, desc: it is a higher layer}
            - {pkg: realmgate/migrations, desc: it is a higher layer}
            - {pkg: realmgate/configs, desc: it is a higher layer}
        verify:
          files: ["${base-path}/oauth/verify/**", "!$test"]
          list-mode: lax
          allow: [realmgate/oauth/verify]
          deny:
            - {pkg: realmgate/, desc: other services take this package alone}
        product:
          files: ["!$test", "!${base-path}/e2e/**", "!${base-path}/internal/testenv/**", "!**/*test/*.go", "!${base-path}/cmd/realmgate-bench/**"]
          deny:
            - {pkg: realmgate/internal/testenv, desc: it is for tests}
            - {pkg: realmgate/cmd/realmgate/server/servertest, desc: it is for tests}
            - {pkg: realmgate/oauth/oauthtest, desc: it is for tests}
            - {pkg: realmgate/realms/federation/upstream/upstreamtest, desc: it is for tests}
