/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Handles directories that ignore case (ext4, f2fs and tmpfs with `chattr +F`). A dentry there keeps whichever spelling
 * looked it up first, so such a path is also evaluated in lower case. pulsek folds only ASCII, while Linux folds all of
 * Unicode, so a name that could be another spelling of a restricted one is refused. kernel/tables/casefold.ts builds
 * the matching records.
 */
#pragma once
#include "names.h"

static __always_inline bool is_in_casefold_directory(struct climb *climb, __u32 level)
{
	return PROBE(dentry_at(climb, level), d_parent, d_inode, i_flags) & S_CASEFOLD;
}

static long find_casefold_level(__u32 level, struct climb **context)
{
	return (*context)->may_fold = is_in_casefold_directory(*context, level);
}

/* Whether any component of the resolved path is in a directory that ignores case. */
__noinline int crosses_casefold_directory(struct climb *climb)
{
	struct climb *context = climb;

	if (!climb)
		return false;
	climb->may_fold = false;
	bpf_loop(levels_of(climb), find_casefold_level, &context, 0);
	return FRESH(climb->may_fold);
}

/* Takes the first two bytes of a UTF-8 sequence. The gaps hold what folds to ASCII, such as ß, or to nothing. */
static __always_inline bool never_folds_to_ascii(__u8 lead, __u8 next)
{
	if (lead == 0xc3 || lead == 0xc5)
		return next != (lead == 0xc3 ? 0x9f : 0xbf);
	return (lead >= 0xc4 && lead <= 0xdf && lead != 0xcd && lead != 0xd8) || (lead >= 0xe4 && lead <= 0xed);
}

struct name_classifier {
	struct check *check;
	const unsigned char *name;
};

static long classify_byte(__u32 step, struct name_classifier *classifier)
{
	struct check *check = classifier->check;
	__u8 bytes[2];

	bpf_probe_read_kernel(bytes, 1, classifier->name + step);
	if (bytes[0] >= 0x80) {
		bpf_probe_read_kernel(bytes, 2, classifier->name + step);
		check->index = never_folds_to_ascii(bytes[0], bytes[1]) ? NAME_NEVER_ASCII : NAME_DOUBTFUL;
	}
	return !bytes[0] || check->index == NAME_NEVER_ASCII;
}

/* The name_class of the name at a level. */
__noinline int classify_name(struct label *label, __u32 level)
{
	if (!label)
		return NAME_DOUBTFUL;
	struct name_classifier classifier = { &label->check, name_at(&label->climb, level) };

	label->check.index = NAME_ASCII;
	bpf_loop(256, classify_byte, &classifier, 0);
	return FRESH(label->check.index);
}

/* No 8.3 name is longer than this in UTF-8. */
#define SHORT_NAME_BYTES 34

static long find_tilde(__u32 step, struct name_classifier *classifier)
{
	__u8 bytes[2] = {};

	bpf_probe_read_kernel(bytes, 1, classifier->name + step);
	if (step && bytes[0] == '~')
		bpf_probe_read_kernel(bytes, 2, classifier->name + step);
	classifier->check->index = bytes[1] && bytes[1] != '.';
	return !bytes[0] || classifier->check->index || (!step && bytes[0] == '.');
}

/* Whether the name at a level has the form of a short name, such as PAYROL~1. */
__noinline int has_short_form(struct label *label, __u32 level)
{
	if (!label)
		return true;
	struct name_classifier classifier = { &label->check, name_at(&label->climb, level) };

	if (PROBE(dentry_at(&label->climb, level), d_name.len) > SHORT_NAME_BYTES)
		return false;
	bpf_loop(SHORT_NAME_BYTES, find_tilde, &classifier, 0);
	return FRESH(label->check.index);
}

__noinline int is_on_caseless_file_system(struct label *label, __u32 level)
{
	return !label || (label->climb.folded_below && ignores_case(PROBE(dentry_at(&label->climb, level), d_sb)));
}

/*
 * SMB and FAT also know a file by a short name, and ignore case outside ASCII too. pulsek cannot tell which file such a
 * name means, so it is refused where it could be a restricted one's. `above` is the record flags of its directory.
 */
static __always_inline bool may_be_other_name(struct label *label, __u32 level, __u32 above)
{
	if (!(above & RECORD_AMBIGUOUS << NAME_DOUBTFUL) || !is_on_caseless_file_system(label, level))
		return false;
	return has_short_form(label, level) ||
	       (above & RECORD_AMBIGUOUS << NAME_NEVER_ASCII && classify_name(label, level) != NAME_ASCII);
}
