package main

// sessionLaunch uses the machine's own PAM stack and session files, with one account
// that has a shell and a home.
func (b *bench) sessionLaunch() {
	defer b.replace("passwd", "root:x:0:0::/root:/bin/sh\napp:x:1500:1500::/:/bin/sh\n")()
	defer b.replace("group", "root:x:0:\napp:x:1500:\n")()
	defer b.replace("shadow", "root:*:1::::::\napp:*:1::::::\n")()
	ours := command("stepdown", b.stepdown, "--session", "-c", "true", "app")
	su := command("su -", b.peer("su"), "-", "app", "-c", "true")
	runuser := command("runuser -l", b.peer("runuser"), "-l", "app", "-c", "true")
	race(8, ours, su, runuser)
	const work = "`stepdown --session -c true app`"
	b.timeRow(work, ours, su, "at most 1.0")
	b.timeRow(work, ours, runuser, "at most 1.0")
}
