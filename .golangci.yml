version: "2"
run:
  tests: true
linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - forbidigo
    - misspell
    - nilerr
    - nolintlint
    - unconvert
    - wastedassign
  settings:
    errorlint:
      # System calls return bare errnos, which == compares exactly.
      comparison: false
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    forbidigo:
      forbid:
        - pattern: ^(syscall|unix)\.(Set(e|re|res|fs)?[ug]id\w*|Setgroups|Capset|Credential|AllThreadsSyscall6?)$|^psx\.
          msg: only package creds changes credentials
        - pattern: ^(filepath\.EvalSymlinks|(os|syscall|unix)\.(Readlink(at)?|Openat2))$
          msg: only package pathwalk follows symlinks
    depguard:
      rules:
        root:
          files: ["!**/launcher/plan.go", "!**/launcher/run.go", "!**/launcher/internal/root/*.go"]
          deny:
            - pkg: github.com/stepdown-project/stepdown/launcher/internal/root
              desc: only the plan and its run take root's steps
        chown:
          files: ["!**/launcher/internal/root/*.go", "!**/launcher/internal/chown/*.go", "!$test"]
          deny:
            - pkg: github.com/stepdown-project/stepdown/launcher/internal/chown
              desc: only root's steps change owners
    misspell:
      ignore-rules: [mosquitto]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      - path: ^internal/test/|/testdata/|_test\.go$
        linters: [forbidigo]
      - path: ^creds/
        text: changes credentials
      # The entries of /proc are no paths to follow, and creds stands alone.
      - path: ^internal/(pathwalk|procfs)/|^creds/kernel\.go$
        text: follows symlinks
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
