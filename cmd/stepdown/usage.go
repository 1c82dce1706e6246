package main

const usage = `Usage: stepdown [FLAG...] USER[:GROUP] [--] COMMAND [ARG...]
       stepdown [FLAG...] -f FILE [--] [COMMAND [ARG...]]

Start as root, become USER, verify it, and run COMMAND.

  -f, --config FILE           read the launch from a TOML file; a further -f is
                              merged over it
      --check                 print the plan and change nothing
      --lint                  --check for an image build, where secrets, volumes
                              and some variables do not exist yet
      --json                  with --check or --status: print it for programs
  -l, --login                 clean environment, start at home; with no COMMAND,
                              run the account's shell
      --session               --login, with the limits and variables of su -
  -c, --command TEXT          have the account's shell run TEXT
  -s, --shell SHELL           use SHELL in place of the account's
      --init                  stay as init: forward signals and reap
      --stop-timeout TIME     --init, and kill this long after a stop signal:
                              such as 2m, or never; the default is 30s
      --pty                   give COMMAND a terminal of its own
      --sandbox               confine COMMAND to the system's files, read-only
      --read PATH             --sandbox, and let it read PATH too
      --write PATH            --sandbox, and let it read and write PATH
      --explain               --sandbox, and name each thing that it refuses
      --temporary             change only the effective IDs; confines nothing
      --cap NAME              keep a capability, such as net_bind_service
      --groups A,B            add supplementary groups
      --allow-new-privileges  let set-uid programs and file capabilities work
      --no-guard-terminal     allow TIOCSTI and TIOCLINUX on the terminal
      --identity-only         use only the file's identity, environment and
                              workdir: for docker exec and health checks
      --in-sandbox            --identity-only, inside the service's sandbox
      --job NAME              run one of the file's jobs, once, now
      --status                show the running services and jobs of the file;
                              exit 1 unless they are ready and healthy
      --reload PID            have the stepdown with that PID reload its
                              service, and wait for the outcome
      --trust-config          accept a file that others than root can write
  -v, --verbose               report each step
  -h, --help                  print this
      --version               print the version

Exit status: 125 if stepdown fails, 126 if COMMAND cannot be run, 127 if it is
not found; otherwise its own, or 128+n for signal n.

Examples:
  stepdown www-data php-fpm
  stepdown --init --cap net_bind_service 1000:1000 ./server --port 80
  stepdown --write /srv/out app ./report
  stepdown --check -f /etc/stepdown/redis.toml

Manual: stepdown(1), stepdown.toml(5)
`
