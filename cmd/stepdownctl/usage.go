package main

const usage = `Usage:
  stepdownctl simulate [FLAG...] CALL...   predict what credential calls do
  stepdownctl graph [FLAG...]              write their state machine as Graphviz DOT
  stepdownctl audit [--json] PID...|--all  ask if running processes can regain root
  stepdownctl trace [FLAG...] -- COMMAND   run a program and judge how it drops root
  stepdownctl trace [FLAG...] --log FILE   the same, from a log that strace made
  stepdownctl learn [FLAG...] -f FILE [-- ARG...]
                                           run a config and print the sandbox it needs
  stepdownctl unit -f FILE [-f FILE...]    print a systemd unit that fits a config
  stepdownctl adopt [--write] UNIT         put an installed unit under stepdown
  stepdownctl --help | --version

Flags of simulate:
  --dialect NAME|all   linux (the default), linux-glibc2.0, posix, illumos, sysv,
                       bsd4.3, bsd4.4 or freebsd; all compares them
  --uid R,E,S          start with these real, effective and saved uids (0,0,0)
  --gid R,E,S          start with these gids (0,0,0)
  --groups A,B         start with these supplementary groups (none)
  --with CAP           start with a capability, whatever the uid
  --without CAP        start without a capability, even as root
  --userns RANGES      run in a user namespace that maps only these IDs: 0,100-199
  --deny-setgroups     run in a user namespace that denies setgroups
  --over-nproc UID     take this user to be over RLIMIT_NPROC
  --json               write JSON

Flags of graph:
  --dialect NAME       as above
  --ids A,B            the IDs to use (0,1000)
  --calls A,B          the calls to draw (setuid,seteuid)

Flags of trace:
  --for DURATION       stop the program after this long, as Ctrl-C does: 10s
  --faults             run it again for each call of its drop, with that call failing
  --log FILE           read this log, or standard input for -; make one with
                       strace -f -v -s 0 -o FILE COMMAND
  --uid, --gid, --groups   with --log: who the program started as (root)
  --json               write JSON

Flags of learn:
  --service NAME       the service or job to learn (main)
  --for DURATION       as above
  --trust-config       accept a FILE that others than root can write

Flags of adopt:
  --write              save the config and the drop-in, instead of printing them

A CALL is written as in C, and needs quotes in a shell:
  stepdownctl simulate 'setgroups()' 'setgid(100)' 'setreuid(-1,1000)' 'exec()'

Exit status: 0; 1 if audit finds a process that is not root but can become it or
has threads that disagree, or trace finds a fault in a drop; 2 on any error, or
for an incomplete trace. See stepdownctl(1).
`
