/*
 * stopwatch PAUSE_MS: for each line of input, pauses, runs its tab-separated words as a command, and prints the
 * nanoseconds that the one processor spent on tasks meanwhile. That counts the kernel's threads, and no wait for a disk.
 *
 * A command that fails ends the run, so that a refusal is never mistaken for speed.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_WORDS = 16 };

static long busy(int schedstat)
{
	char text[4096] = "", *line;
	long spent;

	if (pread(schedstat, text, sizeof(text) - 1, 0) < 0 || !(line = strstr(text, "cpu0 ")) ||
	    sscanf(line, "cpu0 %*d %*d %*d %*d %*d %*d %ld", &spent) != 1)
		errx(1, "cannot read /proc/schedstat");
	return spent;
}

static void run(char **words, int output)
{
	int status;
	pid_t child = vfork();

	if (child == 0) {
		dup2(output, STDOUT_FILENO);
		execv(words[0], words);
		_exit(127);
	}
	if (waitpid(child, &status, 0) != child || status != 0)
		errx(1, "%s failed", words[0]);
}

int main(int argc, char **argv)
{
	int schedstat = open("/proc/schedstat", O_RDONLY | O_CLOEXEC);
	/* Not /dev/null, for which grep stops at the first match. */
	int output = open("/dev/zero", O_WRONLY | O_CLOEXEC);
	char line[4096];

	if (argc != 2)
		errx(2, "usage: stopwatch PAUSE_MS");
	while (fgets(line, sizeof(line), stdin)) {
		char *words[MAX_WORDS + 1] = { strtok(line, "\t\n") };
		long before;

		for (int i = 1; i < MAX_WORDS; i++)
			words[i] = strtok(NULL, "\t\n");
		usleep(atoi(argv[1]) * 1000);
		before = busy(schedstat);
		run(words, output);
		printf("%ld\n", busy(schedstat) - before);
		fflush(stdout);
	}
	return 0;
}
