version: "2"
run:
  build-tags: [integration]
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, durationcheck, errorlint, forbidigo, misspell, nilnesserr, unconvert, usestdlibvars, wastedassign]
  settings:
    # The import table of docs/contributing.md. A rule denies the whole project,
    # and then allows what its row names. Test files may import anything.
    depguard:
      rules:
        building-blocks:
          list-mode: lax
          files: ["${config-path}/{chain,acks,membership,store,wire}/**", "!$test"]
          deny:
            - &project {pkg: github.com/samepage-go/samepage, desc: "see the import table in docs/contributing.md"}
          allow:
            - github.com/samepage-go/samepage/internal/core/wire
            - &disk github.com/samepage-go/samepage/internal/disk
            - &textio github.com/samepage-go/samepage/internal/textio
        ways-in:
          list-mode: lax
          files: ["${config-path}/*.go", "${config-path}/{audit,check}/**", "!$test"]
          deny: [*project]
          allow:
            - &acks github.com/samepage-go/samepage/acks
            - &chain github.com/samepage-go/samepage/chain
            - &membership github.com/samepage-go/samepage/membership
            - &store github.com/samepage-go/samepage/store
            - &transport github.com/samepage-go/samepage/transport$
            - &core github.com/samepage-go/samepage/internal/core/
            - &crypto github.com/samepage-go/samepage/internal/crypto/
            - github.com/samepage-go/samepage/internal/pagestyle
            - *disk
            - *textio
        transports:
          list-mode: lax
          files: ["${config-path}/transport/**", "${config-path}/internal/{link,natsconn,streamtest}/**", "!$test"]
          deny: [*project]
          allow:
            - *transport
            - github.com/samepage-go/samepage/internal/link
            - github.com/samepage-go/samepage/internal/natsconn
            - github.com/samepage-go/samepage/internal/streamtest
            - *disk
            - *textio
        core:
          list-mode: lax
          files: ["${config-path}/internal/core/**", "!$test"]
          deny: [*project]
          allow: [*acks, *chain, *membership, *store, *transport, *core, *crypto, *textio]
        crypto:
          list-mode: lax
          files: ["${config-path}/internal/crypto/**", "!$test"]
          deny: [*project]
          allow: [github.com/samepage-go/samepage/internal/core/wire, *membership, *crypto, *textio]
        helpers:
          list-mode: lax
          files: ["${config-path}/internal/{disk,textio,pagestyle}/**", "!$test"]
          deny: [*project]
        no-io:
          list-mode: lax
          files: ["${config-path}/{chain,acks,membership,wire,check}/**", "${config-path}/internal/{core,crypto}/**", "!$test"]
          deny:
            - {pkg: net, desc: "the caller does the I/O"}
            - {pkg: os, desc: "the caller does the I/O"}
            - {pkg: syscall, desc: "the caller does the I/O"}
        library:
          list-mode: lax
          files: [$all, "!${config-path}/cmd/**", "!${config-path}/internal/{app,testing}/**", "!$test"]
          deny:
            - {pkg: github.com/samepage-go/samepage/internal/app, desc: "only the command and tests may import it"}
        product:
          list-mode: lax
          files: [$all, "!${config-path}/internal/testing/**", "!$test"]
          deny:
            - {pkg: github.com/samepage-go/samepage/internal/testing, desc: "only tests may import it"}
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: this package reads no clock; take the time as a parameter
  exclusions:
    presets: [std-error-handling]
    rules:
      - {linters: [forbidigo], path-except: "^(chain|acks|membership|check|internal/core|internal/crypto)/"}
      - {linters: [forbidigo], path: _test\.go$}
formatters:
  enable: [gofmt]
