/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Everything that crosses between pulsed and the BPF programs. kernel/layout.ts is its twin, and a test compiles one
 * against the other. No struct here has implicit padding.
 */
#pragma once
#include <linux/types.h>

enum verdict { ALLOW, ASK, DENY };
enum event { EVENT_READ, EVENT_WRITE, EVENT_EXEC, EVENT_CONNECT, EVENT_LISTEN, EVENT_SOCKET, EVENT_CAPABILITY };
enum protocol { PROTOCOL_OTHER, PROTOCOL_TCP, PROTOCOL_UDP, PROTOCOL_ICMP, PROTOCOL_SCTP };
enum layer { LAYER_ADMIN, LAYER_GRANTED, LAYER_WITHOUT_TOKEN, LAYER_USER, LAYERS };

/* Keys of the `tables` map that are not uids. Linux tools refuse to allocate uids this high. */
#define HOLDER_OTHERS 0xffffffffu
#define HOLDER_GOVERNED 0xfffffffeu
#define HOLDER_PULSED 0xfffffffdu

/*
 * A decision is a walk along a chain of entries, narrowest object first, that accumulates one word of facts. An entry
 * is skipped if any of its `unless` facts is known, and otherwise adds its `sets`. That one step carries closed
 * resources, narrower exceptions and the strictest verdict; kernel/tables/chains.ts says how.
 */
#define CLASSES 6 /* subject (anyone, program, pid) times detail (none, some) */
#define SLOTS (LAYERS * CLASSES)
#define FACT_COVERED 0 /* a bit for each slot: a rule at least this narrow has matched */
#define FACT_VERDICT 24 /* three bits for each layer */
#define FACT_CLOSED 36
#define FACT_NOT_INTERNET 37
#define FACT_OPAQUE_TYPE 38
#define FACT_OPAQUE_FAMILY 39
#define FACT_PROTOCOL 40 /* one bit of five */
#define FACT_TYPE 48 /* one bit of sixteen */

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
	__u16 start;
	__u16 end;
	__u8 days; /* 0: always */
	__u8 slot; /* SLOTS and above: not a rule */
	__u8 children;
	__u8 reserved[5];
};

/* An IPv6 address, an IPv4 address in `lo`, a time, or the keyed hash of a path. */
struct key {
	__u64 hi;
	__u64 lo;
};

#define RECORD_NOT_INTERNET 0x1
#define RECORD_EMBEDS 0x2 /* an IPv4 address, at the shift in chain[2] */
#define RECORD_INVERTED 0x4
#define RECORD_ABOVE_MANDATORY 0x8 /* a resource, or an admin or token rule, lies beneath this path */
#define RECORD_ABOVE_USER 0x10
#define RECORD_RESOURCE 0x20
#define RECORD_ABOVE_ABSENT 0x40 /* an entry of this directory is restricted, and could still be created */
#define RECORD_AMBIGUOUS 0x80 /* this and two more bits, by name_class: such a name may be a restricted entry's */

/* What can be told of a name's Unicode case folding from its bytes alone. */
enum name_class { NAME_ASCII, NAME_DOUBTFUL, NAME_NEVER_ASCII };

/* In a leaf, `chain` is indexed by event modulo 3. In a branch, chain[0] is the child's page. */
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
#define TABLE_STRICT 0x2
#define TABLE_WATCH 0x4
#define TABLE_TRIAL 0x8
#define TABLE_LIMITS_NETWORK 0x10
#define TABLE_NETWORK_SUBJECTS 0x20 /* some network rule names a program or a pid */
#define TABLE_SHARED 0x40 /* serves the governed who have no table of their own */
#define TABLE_FOLDED_PATHS 0x80 /* the paths in lower case have a root of their own, whose key is 1 */

/* Page 0 of a table. Only the first three fields change after the table is published. */
struct header {
	__u64 lease_end; /* CLOCK_BOOTTIME, so that suspend counts and setting the clock does not */
	__u32 report_second;
	__u32 reports;
	__u64 generation;
	__u32 holder;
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

struct subject {
	__u64 process; /* start time in clock ticks << PID_BITS | pid */
	__u64 families[MAX_FAMILIES];
	__u64 program; /* hi ^ lo of its path's hash; 0 if it has no name on the host */
	__u64 stamp; /* inode number ^ change time in nanoseconds, as they were at exec */
};

/* What is being decided. Also the key under which a yes waits for a retry. */
struct question {
	struct key object;
	__u64 program;
	__u32 person;
	__u16 number;
	__u8 event;
	__u8 protocol;
	__u32 type;
	__u32 asking; /* a bit for each layer that says ask */
};

enum message_kind {
	MESSAGE_ALLOW,
	MESSAGE_ASK,
	MESSAGE_DENY,
	MESSAGE_TRIAL,
	MESSAGE_NEWCOMER,
	MESSAGE_CUT,
	MESSAGE_DEPARTURES, /* attach the program that judges outgoing packets */
	MESSAGE_SNAPSHOT, /* root is about to make a btrfs snapshot in the target; `number` and `cookie` are the ioctl's */
};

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
};

#define CHECK_GRANTED 0x1 /* results */
#define CHECK_WAS_ASK 0x2
#define CHECK_TO_REPORT 0x4
#define CHECK_LIFTED 0x8
#define CHECK_TIMED 0x4000 /* the clock may soon change the verdict */
#define CHECK_RESULTS 0x400f
#define CHECK_GOVERNED 0x10 /* the person */
#define CHECK_PRIVILEGED 0x20
#define CHECK_ORPHANED 0x40
#define CHECK_PERSON 0x70
#define CHECK_ASK_PASSES 0x100 /* the hook's options */
#define CHECK_ONLY_CLOSED 0x200
#define CHECK_REPEAT 0x400 /* of something reported before, if it was allowed */
#define CHECK_SILENT 0x800
#define CHECK_ANY_SOURCE 0x1000
#define CHECK_NO_WAIT 0x8000 /* others would wait too */
#define CHECK_MORE_FOLLOWS 0x2000 /* the same system call has another check to pass */

/* One decision, from question to verdict. It is also the message on the ring, where two paths may follow it. */
struct check {
	struct question question;
	struct subject subject;
	__u64 facts;
	__u64 generation;
	__u64 ticket; /* pulsek.ko's, or 0 when nobody waits */
	__u64 cookie; /* the socket's */
	struct key cursor;
	__u32 flags;
	__u32 table_flags;
	__u32 place; /* the RECORD_ flags of the object */
	__u32 index;
	__u32 minute; /* of the week, from Monday */
	__u32 kept; /* the slots of `rules` that are set */
	__u32 rules[SLOTS];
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
};

#define LABEL_GOVERNED 0x1
#define LABEL_CONFINED 0x2
#define LABEL_NAMED 0x4 /* subject.program is known */

/* The start of a task's label: all that pulsed reads of it. */
struct standing {
	__u64 confinement; /* the family that confines it */
	__u32 person; /* valid if governed or confined */
	__u32 flags;
};

/* An upgrade copies these from the previous build, so their layout never changes. */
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

/* A yes to a question about an open file. Its key is the file's address. */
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

struct state {
	__u64 pulsed; /* as subject.process */
	__u64 root_mount; /* these four are kernel addresses, set by the `survey` program */
	__u64 root_dentry;
	__u64 root_super;
	__u64 host_namespace;
	__u64 dropped;
	__u32 epoch; /* odd while pulsed changes a table or a lease */
	__u32 moves; /* counts what can give a file another name */
	__u32 events; /* the union of every table's */
	__u32 tai_offset;
	__u32 departures_judged;
	__u32 governed_group_count;
	__u32 governed_groups[MAX_GOVERNED_GROUPS];
	struct key hash_keys[HASH_WORDS];
	__u8 watched[WATCHED_UIDS]; /* by uid modulo its size: a table may apply */
	__u32 sweeping; /* the holder for which the `sweep` program runs */
	__u32 confined_tasks;
	__u8 top_names[TOP_NAMES]; /* the union of every table's */
	__u32 handing_over; /* 1 while an earlier build's labels are being taken over; more if one could not be */
	__u32 snapshots_made; /* these two count what can give a btrfs snapshot a new path */
	__u32 btrfs_moves;
	__u16 root_may_fold; /* the root file system supports case-insensitive directories */
	__u16 confined_signal_owners; /* a confined process has at some time set a file's owner for SIGIO */
	__u32 directory_moves; /* those of `moves` that concern a directory or a mount */
	__u32 zero;
	__u64 outside_files[OUTSIDE_FILES]; /* see outside.h */
};

_Static_assert(sizeof(struct entry) * PAGE_ENTRIES == PAGE_BYTES, "entries fill a page");
_Static_assert(sizeof(struct record) * PAGE_RECORDS == PAGE_BYTES, "records fill a page");
_Static_assert(sizeof(union page) == PAGE_BYTES, "the header fits in a page");
