/* attach OBJECT PIN: attaches an object's one program for good, which Debian's bpftool cannot do. */
// Link with: -lbpf
#include <bpf/libbpf.h>

int main(int count, char **words)
{
	struct bpf_object *object = count == 3 ? bpf_object__open(words[1]) : NULL;

	if (!object || bpf_object__load(object))
		return 1;
	struct bpf_link *link = bpf_program__attach(bpf_object__next_program(object, NULL));

	return !link || bpf_link__pin(link, words[2]);
}
