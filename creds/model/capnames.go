package model

// The capabilities of Linux 5.9 and later, with the kernel's numbers.
const (
	CapChown Cap = iota
	CapDACOverride
	CapDACReadSearch
	CapFowner
	CapFSetID
	CapKill
	CapSetGID
	CapSetUID
	CapSetPCap
	CapLinuxImmutable
	CapNetBindService
	CapNetBroadcast
	CapNetAdmin
	CapNetRaw
	CapIPCLock
	CapIPCOwner
	CapSysModule
	CapSysRawIO
	CapSysChroot
	CapSysPtrace
	CapSysPacct
	CapSysAdmin
	CapSysBoot
	CapSysNice
	CapSysResource
	CapSysTime
	CapSysTTYConfig
	CapMknod
	CapLease
	CapAuditWrite
	CapAuditControl
	CapSetFCap
	CapMACOverride
	CapMACAdmin
	CapSyslog
	CapWakeAlarm
	CapBlockSuspend
	CapAuditRead
	CapPerfmon
	CapBPF
	CapCheckpointRestore
	capCount
)

var capNames = [capCount]string{
	CapChown:             "chown",
	CapDACOverride:       "dac_override",
	CapDACReadSearch:     "dac_read_search",
	CapFowner:            "fowner",
	CapFSetID:            "fsetid",
	CapKill:              "kill",
	CapSetGID:            "setgid",
	CapSetUID:            "setuid",
	CapSetPCap:           "setpcap",
	CapLinuxImmutable:    "linux_immutable",
	CapNetBindService:    "net_bind_service",
	CapNetBroadcast:      "net_broadcast",
	CapNetAdmin:          "net_admin",
	CapNetRaw:            "net_raw",
	CapIPCLock:           "ipc_lock",
	CapIPCOwner:          "ipc_owner",
	CapSysModule:         "sys_module",
	CapSysRawIO:          "sys_rawio",
	CapSysChroot:         "sys_chroot",
	CapSysPtrace:         "sys_ptrace",
	CapSysPacct:          "sys_pacct",
	CapSysAdmin:          "sys_admin",
	CapSysBoot:           "sys_boot",
	CapSysNice:           "sys_nice",
	CapSysResource:       "sys_resource",
	CapSysTime:           "sys_time",
	CapSysTTYConfig:      "sys_tty_config",
	CapMknod:             "mknod",
	CapLease:             "lease",
	CapAuditWrite:        "audit_write",
	CapAuditControl:      "audit_control",
	CapSetFCap:           "setfcap",
	CapMACOverride:       "mac_override",
	CapMACAdmin:          "mac_admin",
	CapSyslog:            "syslog",
	CapWakeAlarm:         "wake_alarm",
	CapBlockSuspend:      "block_suspend",
	CapAuditRead:         "audit_read",
	CapPerfmon:           "perfmon",
	CapBPF:               "bpf",
	CapCheckpointRestore: "checkpoint_restore",
}
