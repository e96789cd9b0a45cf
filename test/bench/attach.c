/* attach OBJECT: attaches every program in a BPF object, prints "ready", and holds them until standard input closes. */
// Link with: -lbpf
#include <bpf/libbpf.h>
#include <err.h>
#include <stdio.h>

int main(int argc, char **argv)
{
	struct bpf_object *object = argc == 2 ? bpf_object__open(argv[1]) : NULL;
	struct bpf_program *program;

	if (!object || bpf_object__load(object) != 0)
		err(1, "cannot load the object");
	bpf_object__for_each_program(program, object)
		if (!bpf_program__attach(program))
			err(1, "cannot attach %s", bpf_program__name(program));
	puts("ready");
	fflush(stdout);
	return getchar() != EOF;
}
