// Drops.c gives up root in the way that its first argument names. The mistakes
// are reductions of real ones, and not those programs' code.
#define _GNU_SOURCE
#include <errno.h>
#include <grp.h>
#include <linux/capability.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { U = 61004, G = 61005 };

#define must(call) do { if ((call) != 0) { perror(#call); exit(1); } } while (0)
#define ignore(call) do { if (call) {} } while (0)
#define mode(name) else if (strcmp(argv[1], name) == 0)

static void groups(gid_t gid) { must(setgroups(1, &gid)); must(setgid(gid)); }
static void drop(void) { groups(G); must(setuid(U)); }
static void run(const char *program) { must(execl(program, program, "nothing", NULL)); }

static void keep_only(int cap) {
	struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
	struct __user_cap_data_struct data[2] = {{1u << cap, 1u << cap, 0}};
	must(syscall(SYS_capset, &header, data));
}

static void drop_this_thread(void) {
	must(syscall(SYS_setgroups, 0, NULL));
	must(syscall(SYS_setresgid, G, G, G));
	must(syscall(SYS_setresuid, U, U, U));
}

static sigjmp_buf command_loop;
static void on_urgent(int signal) { siglongjmp(command_loop, 1); }
static void on_pipe(int signal) { ignore(seteuid(0)); raise(SIGURG); }

static int wake[2];
static void *idle(void *unused) { for (;;) pause(); }
static void *brief(void *unused) { return NULL; }
static atomic_int churned;
static void *churn(void *unused) {
	for (pthread_t t; pthread_create(&t, NULL, brief, NULL) == 0; churned++) pthread_join(t, NULL);
	exit(1);
}
static void await_churn(void) { for (int enough = churned + 10; churned < enough;) sched_yield(); }
static void *work_later(void *unused) { char c; ignore(read(wake[0], &c, 1)); return NULL; }
static void *exec_true(void *unused) { run("/bin/true"); return NULL; }
static void *act_as_user(void *unused) { drop_this_thread(); return NULL; }

// start returns once the thread has run, and so shows in any log.
static sem_t running;
static void *begin(void *body) { getuid(); sem_post(&running); return ((void *(*)(void *))body)(NULL); }
static pthread_t start(void *(*body)(void *)) {
	pthread_t t;
	must(pthread_create(&t, NULL, begin, body));
	while (sem_wait(&running)) {}
	return t;
}

// detach returns in a daemon, once the process that made it has ended.
static void detach(void) {
	int ended[2];
	char c;
	must(pipe(ended));
	if (fork() != 0) exit(0);
	close(ended[1]);
	ignore(read(ended[0], &c, 1));
	setsid();
}

int main(int argc, char **argv) {
	if (argc < 2 || sem_init(&running, 0, 0)) return 2;
	mode("nothing") {}

	// Sound.
	mode("sound") { drop(); run("/bin/true"); }
	mode("probes") { drop(); return !setuid(0) || !setgid(0) || !seteuid(0) || !setgroups(0, NULL); }
	mode("threads") { start(idle); start(idle); drop(); start(idle); }
	mode("churn") { start(churn); await_churn(); drop(); await_churn(); }
	mode("thread-execs") { drop(); start(exec_true); idle(NULL); }
	mode("thread-acts") { pthread_join(start(act_as_user), NULL); }
	mode("master") {
		must(seteuid(U)); must(seteuid(0));
		for (int i = 0; i < 3; i++) if (fork() == 0) { drop(); return 0; }
		while (wait(NULL) > 0) {}
	}
	mode("daemon") { must(seteuid(U)); must(seteuid(0)); detach(); drop(); }
	mode("low-ports") { must(prctl(PR_SET_KEEPCAPS, 1)); drop(); keep_only(CAP_NET_BIND_SERVICE); }
	mode("refused") { groups(G); keep_only(CAP_CHOWN); must(setuid(U)); }
	mode("pid-namespace") { must(unshare(CLONE_NEWPID)); if (fork() == 0) drop(); else wait(NULL); }
	mode("many-groups") { gid_t many[1000]; for (int i = 0; i < 1000; i++) many[i] = G + i; must(setgroups(1000, many)); must(setgid(G)); must(setuid(U)); }

	// The historical mistakes. Those that return to their caller are run set-ID.
	mode("return-uid") { must(setuid(getuid())); }
	mode("return-gid") { must(setgid(getgid())); }
	mode("wu-ftpd") {
		signal(SIGPIPE, on_pipe); signal(SIGURG, on_urgent);
		must(seteuid(U));
		if (sigsetjmp(command_loop, 1) == 0) raise(SIGPIPE);
		puts("next command");
	}
	mode("adbd") { groups(G); ignore(setuid(U)); run("/bin/true"); }
	mode("sudo") { uid_t uid = strtoul("4294967295", NULL, 10); if (uid != 0) must(setresuid(uid, uid, uid)); run("/bin/true"); }
	mode("systemd") { if (strspn("0day", "0123456789") == 0) drop(); run("/bin/true"); }
	mode("polkit") { groups(G); must(setuid(4000000000u)); }
	mode("shed-gid") { must(setgroups(0, NULL)); must(setgid(G)); must(setuid(U)); run(argv[2]); }
	mode("overflow") { int id = strtoul("2147483648", NULL, 10); groups(id); must(setuid(id)); run("/bin/true"); }

	// Other mistakes.
	mode("temporary") { must(seteuid(U)); }
	mode("uid-first") { must(setgroups(0, NULL)); must(setuid(U)); ignore(setgid(G)); }
	mode("no-groups") { must(setgid(G)); must(setuid(U)); }
	mode("keepcaps") { must(prctl(PR_SET_KEEPCAPS, 1)); drop(); }
	mode("thread-left") { start(idle); drop_this_thread(); }
	mode("thread-left-joined") { must(pipe(wake)); pthread_t t = start(work_later); drop_this_thread(); close(wake[1]); pthread_join(t, NULL); }
	mode("user-namespace") { must(unshare(CLONE_NEWUSER)); }

	// What a program can do about a call that fails.
	mode("ignores-and-ends") { groups(G); ignore(setuid(U)); }
	mode("ignores-and-waits") { groups(G); ignore(setuid(U)); puts("ready"); fflush(stdout); idle(NULL); }
	mode("ignores-and-serves") { groups(G); ignore(setuid(U)); listen(socket(AF_INET, SOCK_STREAM, 0), 1); }
	mode("ignores-in-threads") { start(idle); groups(G); ignore(setuid(U)); run("/bin/true"); }
	mode("ignores-gid") { must(setgroups(0, NULL)); ignore(setgid(G)); must(setuid(U)); run("/bin/true"); }
	mode("ignores-groups") { ignore(setgroups(0, NULL)); must(setgid(G)); must(setuid(U)); run("/bin/true"); }
	mode("warns") { groups(G); if (setuid(U)) perror("setuid"); puts("working"); }
	mode("retries") { groups(G); while (setuid(U) && errno == EAGAIN) {} run("/bin/true"); }
	mode("reads-back") { groups(G); ignore(setuid(U)); must(geteuid() != U); run("/bin/true"); }
	mode("quits-with-0") { groups(G); if (setuid(U)) { perror("setuid"); return 0; } puts("working"); }
	mode("only-once") { if (unlink(argv[2]) == 0) drop(); }
	else return 2;
	return 0;
}
