/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Evaluates a file event: finds the deepest path in the table that contains the file, and walks its chain. */
#pragma once
#include "casefold.h"
#include "drives.h"
#include "file-cache.h"
#include "person.h"

/* Looks up the next component of the path. If the table has it, its chain replaces that of the directory above. */
static long match_component(__u32 level, struct path_walk *walk)
{
	struct check *check = walk->lookup.check;

	hash_name(walk->label, level);
	struct record *record = search_tree(&walk->lookup, TREE_PATHS);
	__u32 above = check->place;
	check->place = 0;
	if (!record || record->key.hi != check->cursor.hi || record->key.lo != check->cursor.lo) {
		if (walk->label->shared_levels == THIS_FILE_ONLY)
			walk->label->shared_levels = level + 1;
		if (walk->folded && above & RECORD_AMBIGUOUS << (classify_name(walk->label, level) & 3) &&
		    is_in_casefold_directory(&walk->label->climb, level))
			check->guard = GUARD_AMBIGUOUS_NAME;
		if (may_be_other_name(walk->label, level, above))
			check->guard = GUARD_AMBIGUOUS_NAME;
		return LOOP_STOP;
	}
	__u8 event = check->question.event;
	walk->label->chain = event == EVENT_READ ? record->chain[0] : event == EVENT_WRITE ? record->chain[1] : record->chain[2];
	check->place = record->flags;
	if (!(record->flags & (RECORD_ABOVE_MANDATORY | RECORD_ABOVE_USER)))
		walk->label->shared_levels = level + 1;
	return LOOP_CONTINUE;
}

/*
 * overlayfs uses its layers with the credentials of whoever mounted it, after the file has been checked by the overlay's
 * name. A layer of root's need not be mounted anywhere else, as with systemd-sysext and composefs.
 */
static __always_inline bool acts_for_roots_overlay(void)
{
	struct task_struct *task = (struct task_struct *)bpf_get_current_task();
	const struct cred *cred = PROBE(task, cred);

	return cred != PROBE(task, real_cred) && !PROBE(cred, euid.val) && !PROBE(cred, user_ns, level) && !PROBE(task, io_uring);
}

/*
 * Returns the verdict for one of the file's paths: its host path, or the one through `mount` if that is given. With
 * `folded`, the path is taken in lower case.
 */
__noinline int evaluate_path(struct label *label, __u64 mount, int folded)
{
	struct path_walk walk = { .label = label, .folded = folded };

	if (!label)
		return DENY;
	struct check *check = &label->check;
	__u8 event = check->question.event;
	int found = resolve_path(&label->climb, label->dentry, mount);

	check->place = 0;
	label->shared_levels = THIS_FILE_ONLY;
	if (!open_table(&walk.lookup, check))
		return verdict_without_table(check);
	struct header *header = walk.lookup.header;

	check->generation = header->generation;
	check->facts = check->kept = 0;
	if (found == CLIMB_INTERNAL && event != EVENT_EXEC)
		return ALLOW;
	/* A sandbox's own pseudo-terminals lead only to its own processes, as its pipes do. */
	if (found == CLIMB_PRIVATE && PROBE((struct dentry *)label->dentry, d_sb, s_magic) == DEVPTS_SUPER_MAGIC)
		return ALLOW;
	if (found == CLIMB_LOST && acts_for_roots_overlay())
		return ALLOW;
	if (found == CLIMB_LOST && header->events & BIT(event)) {
		check->guard = GUARD_UNTRACEABLE;
		return DENY;
	}
	label->chain = event == EVENT_READ ? header->root_chain[0] : event == EVENT_WRITE ? header->root_chain[1] : header->root_chain[2];
	check->cursor = (struct key){};
	check->guard = GUARD_NONE;
	if (folded) {
		check->cursor.lo = (header->flags & TABLE_FOLDED_PATHS) != 0;
		label->climb.folded_below = label->climb.depth;
	}
	bpf_loop(levels_of(&label->climb), match_component, &walk, 0);
	return FRESH(check->guard) ? DENY : walk_chain(&walk.lookup, label->chain);
}

#define NAME_FOLDED 1
#define NAME_AS_REACHED 2

static __always_inline int evaluate_variant(struct label *label, __u32 variant)
{
	return evaluate_path(label, variant & NAME_AS_REACHED ? label->mount : 0, variant & NAME_FOLDED);
}

/* Ranks verdicts. Of two paths with the same verdict, the one in a resource ranks higher. */
static __always_inline __u32 strictness(struct check *check, int verdict)
{
	return verdict * 2 + (check->facts >> FACT_CLOSED & 1);
}

/*
 * Evaluates each path of label->dentry, and returns the strictest verdict. If the file was reached through a host mount
 * other than its home mount, that path counts too. So a directory that root binds into a resource is closed even before
 * pulsed has rebuilt the table.
 */
static __always_inline int evaluate_paths(struct label *label)
{
	struct check *check = &label->check;
	int verdict = evaluate_path(label, 0, false);

	if (label->climb.result != CLIMB_NAMED)
		return verdict;
	__u32 variants = label->climb.may_fold && crosses_casefold_directory(&label->climb) ? NAME_FOLDED : 0;

	if (label->mount && label->mount != label->climb.first_mount && verdict != DENY && is_host_mount(label->mount))
		variants |= NAME_AS_REACHED;
	if (!variants)
		return verdict;
	__u32 strictest = strictness(check, verdict) << 2, place = check->place, flags = check->flags;

	for (__u32 variant = 1; variant <= (NAME_FOLDED | NAME_AS_REACHED); variant++) {
		if (variant & ~variants)
			continue;
		verdict = evaluate_variant(label, variant);
		if (strictness(check, verdict) > strictest >> 2)
			strictest = strictness(check, verdict) << 2 | variant;
		place |= check->place;
		flags |= check->flags;
	}
	/* The check must be left as the deciding name made it, since that is what gets reported. */
	if (strictest % 4 != variants)
		verdict = evaluate_variant(label, strictest % 4);
	check->place = place;
	check->flags |= flags & (CHECK_WAS_ASK | CHECK_TIMED | CHECK_GRANTED);
	label->shared_levels = THIS_FILE_ONLY;
	return verdict;
}

/* Ranks the verdicts on a file's path and on its drive, of which one is reported. */
static __always_inline __u32 weight(struct check *check, int verdict)
{
	return verdict << 3 | (check->guard != 0) << 2 | (check->flags & CHECK_LIFTED ? 2 : 0) | (check->facts >> FACT_CLOSED & 1);
}

static __always_inline void set_aside(struct label *label, int verdict)
{
	struct check *check = &label->check;

	label->aside = (struct outcome){ weight(check, verdict), check->flags, check->question.asking, check->kept };
}

#define MERGED_RESULTS (CHECK_GRANTED | CHECK_WAS_ASK | CHECK_TO_REPORT | CHECK_TIMED)

/* Returns the verdict on label->dentry. A file on a removable drive must be allowed both by its path and by its drive. */
__noinline int evaluate_file(struct label *label)
{
	if (!label)
		return DENY;
	struct check *check = &label->check;

	if (drives_are_restricted() && find_drive(label)) {
		check->guard = GUARD_NONE;
		set_aside(label, evaluate_drive(label));
		check->flags |= CHECK_ON_DRIVE;
	}
	int verdict = evaluate_paths(label);

	if (!(FRESH(check->flags) & CHECK_ON_DRIVE))
		return verdict;
	/* The check must be left as the deciding one made it, since that is what gets reported. */
	if (label->aside.weight > weight(check, verdict)) {
		set_aside(label, verdict);
		int again = evaluate_drive(label);

		if (again > verdict)
			verdict = again;
	}
	check->flags |= label->aside.flags & MERGED_RESULTS;
	check->facts |= (__u64)(label->aside.weight & 1) << FACT_CLOSED;
	if (verdict == ASK && label->aside.weight >> 3 == ASK) {
		check->question.asking |= label->aside.asking;
		check->kept |= label->aside.kept;
	}
	return verdict;
}
