# Read by scripts/package, which sets the variables and lays out the files.
name: stepdown
version: ${VERSION}
version_schema: none
arch: ${ARCH}
section: admin
priority: optional
maintainer: The stepdown project
license: MIT
description: |-
  privilege-dropping launcher and supervisor
  stepdown starts as root, becomes another user, verifies that it did, and
  runs or supervises a service.
contents:
  - src: ${DESTDIR}/usr
    dst: /usr
    type: tree
    expand: true
rpm:
  # The default is this machine's name, which no other build would repeat.
  buildhost: localhost
