/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The data that pulsed and the BPF programs share. kernel/layout.ts repeats its numbers for TypeScript, and a test
 * compiles one against the other. No struct here has implicit padding. An upgrade takes over the maps of the installed
 * build, so a change of layout needs a new MAPS_VERSION.
 *
 *   person    the uid whose rules apply to a task; sudo and user namespaces do not change it
 *   governed  said of a person who is denied the network and the resources unless a rule allows them
 *   resource  a set of paths or addresses that is closed: only a rule written for it, or within it, opens it
 *   table     all the rules for one person, in the form that pulsek searches
 *   table id  the key of a table: a uid, or one of the TABLE_ID_ values
 *   grant     the time during which the policy on a person's token applies; its deadline is the lease
 *   family    a process that pulsed tracks, with all its descendants
 *   lineage   the programs that a task and its ancestors ran before the one that it runs now
 *   confined  said of a family that may not gain privilege or act on processes outside it
 *   label     what pulsek keeps in a task's local storage (maps.h)
 */
#pragma once
#include <linux/types.h>

enum verdict { ALLOW, ASK, DENY };
enum event { EVENT_READ, EVENT_WRITE, EVENT_EXEC, EVENT_CONNECT, EVENT_LISTEN, EVENT_SOCKET, EVENT_CAPABILITY };
enum protocol { PROTOCOL_OTHER, PROTOCOL_TCP, PROTOCOL_UDP, PROTOCOL_ICMP, PROTOCOL_SCTP };
enum layer { LAYER_ADMIN, LAYER_GRANTED, LAYER_WITHOUT_TOKEN, LAYER_USER, LAYERS };

/* Keys of the `tables` map that are not uids. Linux tools refuse to allocate uids this high. */
#define TABLE_ID_OTHERS 0xffffffffu /* everyone who is not governed and has no table */
#define TABLE_ID_GOVERNED 0xfffffffeu /* governed people who have no table yet */
#define TABLE_ID_PULSED 0xfffffffdu /* pulsed itself, which has a table only during its self-test */

/*
 * A decision walks a chain of entries, narrowest object first, and accumulates a 64-bit mask of facts. An entry is
 * skipped if any of its `unless` bits is set in the mask, and otherwise adds its `sets` bits. That one step implements
 * closed resources, narrower exceptions and the strictest verdict; kernel/tables/chains.ts explains how.
 *
 * A rule's class says how narrow its subject and detail are, and its slot is its layer and class together. The FACT_
 * values are bit positions.
 */
#define CLASSES 6 /* subject (anyone, program, pid) times detail (none, some) */
#define SLOTS (LAYERS * CLASSES)
#define FACT_COVERED 0 /* a bit for each slot: a rule at least this narrow has matched */
#define FACT_VERDICT 24 /* three bits for each layer */
#define FACT_CLOSED 36 /* the object is in a resource */
#define FACT_NOT_INTERNET 37
#define FACT_OPAQUE_TYPE 38 /* these two: the hooks cannot see the socket's peers (opaque.h) */
#define FACT_OPAQUE_FAMILY 39
#define FACT_PROTOCOL 40 /* one bit of five */
#define FACT_TYPE 48 /* one bit of sixteen */

#define CHILDREN_OF_PROCESS 0x1 /* `process` matches its whole family */
#define CHILDREN_OF_PROGRAM 0x2 /* `program` matches a task that has it in its lineage */

/* One link of a chain: a rule for one program and one range of numbers, or a marker that only sets facts. */
struct entry {
	__u64 unless;
	__u64 sets;
	__u64 process; /* this and the next two: 0 matches any */
	__u64 program;
	__u64 stamp;
	__u32 next; /* 0 ends the chain */
	__u32 rule;
	__u16 first; /* a range of ports, socket families or capabilities */
	__u16 last;
	__u16 start; /* a time window, in minutes from the midnight that begins each of `days` */
	__u16 end;
	__u8 days; /* 0: always */
	__u8 slot; /* SLOTS and above: not a rule */
	__u8 children; /* CHILDREN_ flags */
	__u8 reserved[5];
};

/* An IPv6 address, an IPv4 address in `lo`, a time, or the keyed hash of a path. */
struct key {
	__u64 hi;
	__u64 lo;
};

#define RECORD_NOT_INTERNET 0x1
#define RECORD_EMBEDS 0x2 /* an IPv4 address, at the shift in chain[2] */
#define RECORD_INVERTED 0x4 /* the embedded address has its bits inverted */
#define RECORD_ABOVE_MANDATORY 0x8 /* a resource, or an admin or token rule, lies beneath this path */
#define RECORD_ABOVE_USER 0x10 /* one of the user's own rules does */
#define RECORD_RESOURCE 0x20
#define RECORD_ABOVE_ABSENT 0x40 /* an entry of this directory is restricted, and could still be created */
#define RECORD_AMBIGUOUS 0x80 /* shifted by a name_class: such a name may be a restricted entry's, respelt */

/* What a name's bytes alone say about its Unicode case folding (casefold.h). */
enum name_class { NAME_ASCII, NAME_DOUBTFUL, NAME_NEVER_ASCII };

/*
 * An element of a B-tree. In a leaf, `chain` is indexed by event modulo 3. In a branch, chain[0] is the child's page.
 */
struct record {
	struct key key;
	__u32 chain[3];
	__u32 flags;
};

enum tree_name { TREE_IPV4, TREE_IPV6, TREE_PATHS, TREE_UTC_OFFSETS, TREES };

/* A static B-tree. Its first key is zero, and a short page repeats its last record. */
struct tree {
	__u32 root;
	__u32 height;
};

#define MAX_TREE_HEIGHT 3
#define TOP_NAMES 256

#define TABLE_GOVERNED 0x1
#define TABLE_STRICT 0x2 /* every event is denied by default */
#define TABLE_WATCH 0x4 /* allowed actions are reported too */
#define TABLE_TRIAL 0x8 /* what the admin and token layers would refuse is reported and allowed */
#define TABLE_LIMITS_NETWORK 0x10
#define TABLE_NETWORK_SUBJECTS 0x20 /* some network rule names a program or a pid */
#define TABLE_SHARED 0x40 /* the table of TABLE_ID_GOVERNED */
#define TABLE_FOLDED_PATHS 0x80 /* the paths in lower case have a root of their own, whose key is 1 */
#define TABLE_INTERCEPTS_LOOK_UPS 0x100 /* DNS queries go to the person's resolver (look-ups.h) */

#define RESTRICTS_DRIVES 0x80 /* in `events`, above the bits of the events themselves */
#define RESTRICTS_LOOK_UPS 0x100 /* likewise */
#define KEY_OF_DRIVES 2 /* among the paths: the record for every removable drive */

/* Page 0 of a table. Only the first three fields change after the table is published. */
struct header {
	__u64 lease_end; /* CLOCK_BOOTTIME, so that suspend counts and setting the clock does not */
	__u32 report_second; /* these two limit the rate of reports */
	__u32 reports;
	__u64 generation;
	__u32 table_id;
	__u32 flags;
	__u32 events; /* a bit for each event whose verdict can be other than a silent allow */
	__u32 reserved;
	struct tree trees[TREES];
	__u32 root_chain[3];
	__u32 any_source_chain;
	__u32 socket_chain;
	__u32 capability_chain;
	__u8 top_names[TOP_NAMES]; /* by signature of a path's first name: the file events that need a look-up */
};

#define PAGE_BYTES 4096
#define PAGE_RECORDS 128
#define PAGE_ENTRIES 64

/* A table is an array of these. */
union page {
	struct header header;
	struct record records[PAGE_RECORDS];
	struct entry entries[PAGE_ENTRIES];
};

#define PID_BITS 22
#define MAX_FAMILIES 4
#define MAX_DEPTH 64

/* The process that acts, as rules can name it. */
struct subject {
	__u64 process; /* start time in clock ticks << PID_BITS | pid */
	__u64 families[MAX_FAMILIES];
	__u64 program; /* hi ^ lo of its path's hash; 0 if it has no name on the host */
	__u64 stamp; /* inode number ^ change time in nanoseconds, as they were at exec */
};

/* One version of one program, as in struct subject. */
struct executable {
	__u64 program;
	__u64 stamp;
};

#define MAX_LINEAGE 32

/* An upgrade keeps the maps that hold these, so the layout never changes. */
struct lineage {
	struct executable executables[MAX_LINEAGE]; /* each once, the oldest first, and then zeros */
	__u64 overflowed; /* later programs did not fit */
};

/* The action being decided. It is also the key in `answers`, where the user's approval waits for a retry. */
struct question {
	struct key object;
	__u64 program;
	__u32 person;
	__u16 number; /* a port, socket family or capability */
	__u8 event;
	__u8 protocol;
	__u32 type; /* a socket's */
	__u32 asking; /* a bit for each layer that says ask */
};

enum message_kind {
	MESSAGE_ALLOW,
	MESSAGE_ASK,
	MESSAGE_DENY,
	MESSAGE_TRIAL,
	MESSAGE_NEWCOMER, /* a member of a governed group has no table yet */
	MESSAGE_CUT, /* close this TCP connection, which is no longer allowed */
	MESSAGE_ATTACH_EGRESS, /* attach the program that filters outgoing packets */
	MESSAGE_SNAPSHOT, /* root is about to make a btrfs snapshot in the target; `number` and `cookie` are the ioctl's */
	MESSAGE_OPEN_RESOLVER, /* the person is sending a DNS query, and has no resolver yet */
};

/* The fixed restrictions, which no rule can lift. kernel/messages.ts describes each. */
enum guard {
	GUARD_NONE,
	GUARD_BPF,
	GUARD_LOCKDOWN,
	GUARD_PINS,
	GUARD_TRACE,
	GUARD_SIGNAL,
	GUARD_PRIVILEGE,
	GUARD_ABSTRACT_SOCKET,
	GUARD_TERMINAL,
	GUARD_ORPHAN,
	GUARD_SOURCE_ROUTE,
	GUARD_HIDDEN_PEERS,
	GUARD_UNTRACEABLE,
	GUARD_MOVE_ANCESTOR,
	GUARD_LINK_OUT,
	GUARD_FORGED_SOURCE,
	GUARD_MULTICAST,
	GUARD_HIDDEN_FILE,
	GUARD_HIDDEN_NAME,
	GUARD_AMBIGUOUS_NAME,
	GUARD_SCHEDULING,
	GUARD_LONG_LINEAGE,
	GUARD_DIRECT_LOOK_UP,
};

/* The bits of check.flags. First, the results of an evaluation. */
#define CHECK_GRANTED 0x1 /* the lease was consulted, and is running */
#define CHECK_WAS_ASK 0x2
#define CHECK_TO_REPORT 0x4
#define CHECK_LIFTED 0x8 /* TABLE_TRIAL set a refusal aside */
#define CHECK_TIMED 0x4000 /* the clock may soon change the verdict */
#define CHECK_RESULTS 0x400f
/* What is known of the caller. */
#define CHECK_GOVERNED 0x10
#define CHECK_PRIVILEGED 0x20 /* its euid is 0, so the user's own rules are skipped */
#define CHECK_ORPHANED 0x40 /* it is confined, and its confinement's rules are gone */
#define CHECK_PERSON 0x70
/* Options that the hook sets. */
#define CHECK_ASK_PASSES 0x100 /* an ask counts as an allow */
#define CHECK_ONLY_CLOSED 0x200 /* allow whatever is outside the resources */
#define CHECK_REPEAT 0x400 /* an earlier check covered this action, so an allow is not reported again */
#define CHECK_SILENT 0x800 /* neither report nor ask */
#define CHECK_ANY_SOURCE 0x1000 /* for listen(): allow if any peer could be allowed */
#define CHECK_NO_WAIT 0x8000 /* do not sleep on an ask, because a lock that others need is held */
#define CHECK_MORE_FOLLOWS 0x2000 /* the same system call has another check to pass */
#define CHECK_ON_PROCESS 0x10000 /* the target is another process, and the target's path is that of its program */
#define CHECK_ON_DRIVE 0x20000 /* the target file is on a removable drive, or is one */

/* A removable drive, as a report names it. */
struct drive {
	__u16 is_usb; /* otherwise the rest means nothing */
	__u16 vendor;
	__u16 product;
	char serial[130];
};

/*
 * The working state of one decision. It is also the message on the ring buffer, where the drive, the target's path, the
 * program's path and the lineage may follow it.
 */
struct check {
	struct question question;
	struct subject subject;
	__u64 facts;
	__u64 generation;
	__u64 ticket; /* pulsek.ko's, or 0 when nobody waits */
	__u64 cookie; /* the socket's, or with CHECK_ON_PROCESS that process's pid */
	struct key cursor; /* the key being searched for, or the hash being computed */
	__u32 flags;
	__u32 table_flags;
	__u32 place; /* the RECORD_ flags of the object */
	__u32 index; /* the next entry of the chain; other loops use it as scratch */
	__u32 minute; /* of the week, from Monday */
	__u32 kept; /* the slots of `rules` that are set */
	__u32 rules[SLOTS]; /* the number of the last rule that matched in each slot */
	__u32 uid;
	__u32 euid;
	__u32 loginuid;
	__u16 peer_port;
	__u16 local_port;
	struct key local;
	__u16 target_length;
	__u16 program_length;
	__u8 kind;
	__u8 guard;
	__u8 family;
	__u8 outer_families; /* how many of the subject's families began before its confinement */
	struct key span[2]; /* the interval that held the cursor, its end excluded; empty if not known */
	__u64 lease_end; /* if CHECK_GRANTED */
	__u64 address_class; /* addresses of one class have the same rules */
	__u64 lineage; /* the kernel address of the subject's, or 0 if none is recorded */
};

#define LABEL_GOVERNED 0x1
#define LABEL_CONFINED 0x2
#define LABEL_NAMED 0x4 /* subject.program is known */

/* Whose a task is, and whether it is governed or confined. It begins the label, and pulsed reads no further. */
struct identity {
	__u64 confinement; /* the family that confines it */
	__u32 person; /* valid if governed or confined */
	__u32 flags;
};

/* A tracked family, keyed by its first process. An upgrade copies these, so their layout never changes. */
struct family {
	__u64 members;
	__u64 confined;
};

/* A socket's exchange with one peer. SCTP moves associations between sockets, so its cookie is 0. */
struct flow_key {
	struct key peer;
	__u64 cookie;
	__u32 person;
	__u16 port;
	__u16 protocol;
};

struct flow {
	__u16 local_port;
	__u8 inbound;
	__u8 approved;
	__u32 granted; /* pulsed removes it when the grant ends */
};

/* The user's approval of events on an open file. Its key is the file's address. */
struct approval {
	__u64 inode; /* these three tell the file from a later one at that address */
	__u64 inode_number;
	__u32 inode_generation;
	__u32 person;
	__u32 events;
	__u32 reserved;
};

/* A thread that may be asleep in a FIFO, device or socket of a resource. Its key is the thread's id. */
struct sleeper {
	__u64 process;
	__u32 person;
	__u32 reserved;
};

#define WATCHED_UIDS 4096
#define MAX_GOVERNED_GROUPS 64
#define OUTSIDE_FILES 4096
#define HASH_WORDS 70 /* a parent's hash, a length, and a name of 255 bytes */

/* pulsek's one global variable, which pulsed maps into its own memory. */
struct state {
	__u64 pulsed; /* as subject.process */
	__u64 root_mount; /* these four are kernel addresses, set by the `find_host_root` program */
	__u64 root_dentry;
	__u64 root_super;
	__u64 host_namespace;
	__u64 dropped;
	__u32 epoch; /* odd while pulsed changes a table or a lease */
	__u32 moves; /* counts the renames and mount changes that can give a file another path */
	__u32 events; /* the union of every table's */
	__u32 tai_offset; /* seconds by which TAI is ahead of UTC */
	__u32 egress_filtered; /* the program that filters outgoing packets is attached */
	__u32 governed_group_count;
	__u32 governed_groups[MAX_GOVERNED_GROUPS];
	struct key hash_keys[HASH_WORDS];
	__u8 watched[WATCHED_UIDS]; /* by uid modulo its size: a table may apply */
	__u32 labelling_for; /* the table id for which the `label_tasks` program runs */
	__u32 confined_tasks;
	__u8 top_names[TOP_NAMES]; /* the union of every table's */
	__u32 taking_over; /* 1 while an earlier build's labels are being taken over; more if one could not be */
	__u32 snapshots_made; /* these two count what can give a btrfs snapshot a new path */
	__u32 btrfs_moves;
	__u16 root_may_fold; /* the root file system supports case-insensitive directories */
	__u16 confined_signal_owners; /* a confined process has at some time set a file's owner for SIGIO */
	__u32 directory_moves; /* those of `moves` that concern a directory or a mount */
	__u32 zero; /* always 0, which the verifier does not know: see is_null() */
	__u64 outside_files[OUTSIDE_FILES]; /* see outside.h */
	__u32 records_lineage; /* set for good by the first table that has a CHILDREN_OF_PROGRAM entry */
	__u32 has_families; /* the `families` map may have an element */
	__u64 devices; /* the head of the kernel's list of them, set by `find_host_root` */
};

_Static_assert(sizeof(struct entry) * PAGE_ENTRIES == PAGE_BYTES, "entries fill a page");
_Static_assert(sizeof(struct record) * PAGE_RECORDS == PAGE_BYTES, "records fill a page");
_Static_assert(sizeof(union page) == PAGE_BYTES, "the header fits in a page");
