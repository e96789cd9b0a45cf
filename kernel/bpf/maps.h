/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * pulsek's maps, and the values that only the BPF programs read. The maps are pinned, so they outlive pulsed, and an
 * upgrade finds them by name.
 */
#pragma once
#include "linux.h"
#include "abi.h"

struct state state;

/* Linux 6.12's verifier takes a hook's pointers to be valid, and would remove a plain test for NULL as dead code. */
static __always_inline bool is_null(const void *argument)
{
	return (__u64)argument == FRESH(state.zero) || !argument;
}

#define CACHE_SLOTS 4 /* the entries in each of a task's three caches */

/* How long a cached verdict holds if no rule changes. */
struct expiry {
	__u64 until; /* in jiffies */
	__u64 renewable_until; /* on the boot clock */
};

/* An entry of the address cache (address-cache.h): an interval of addresses that the task was allowed. */
struct cached_address {
	__u32 epoch;
	__u32 kind; /* port, event and protocol */
	struct expiry expiry;
	__u64 address_class;
	struct key span[2];
	__u64 flow_cookie; /* the socket and peer for which a flow was last opened */
	struct key flow_peer;
	__u64 flow_seen; /* `expiry.until`, as it stood when the flow was last found */
	__u32 granted; /* CHECK_GRANTED, or 0 */
	__u32 table_id; /* these two are filled in when first needed */
	struct tree ipv4;
};

/* An entry of the file cache (file-cache.h): a file, or a whole directory tree, that the task was allowed. */
struct cached_file {
	__u64 dentry;
	__u64 digest;
	__u64 mount;
	__u64 version;
	struct expiry expiry;
	__u32 events;
	__u16 is_directory;
	__u16 reaches_beneath;
};

/*
 * An entry of the file system cache (shortcuts.h): the mount through which the host names a file system, and the
 * signature of the first name in that mount's path.
 */
struct cached_mount {
	__u64 super;
	__u64 home;
	__u32 directory_moves;
	__u32 signature;
};

/* The state of resolve_path(), which climbs from a dentry to the host's root (names.h). */
struct climb {
	__u64 dentry;
	__u64 mount;
	__u64 goal; /* the mount's root */
	__u64 first_mount;
	__u64 candidate;
	__u64 oldest; /* of the file system's mounts */
	__u64 probe;
	__u32 depth;
	__u32 own_depth; /* how many of the names are on the first mount */
	__u8 as_reached; /* follow the mounts that the caller used, instead of the host's oldest */
	__u8 whole; /* the mount shows all of its file system */
	__u8 passed_over; /* a mount was skipped because it does not show the dentry */
	__u8 overlap; /* OVERLAP_ flags of the mounts that were skipped for the file itself */
	__u8 phase;
	__u8 may_fold; /* a file system on the way supports case-insensitive directories */
	__u32 folded_below; /* names deeper than this ignore case */
	__u32 result;
	__u64 names[MAX_DEPTH]; /* dentries, in a ring: those nearest the root are kept */
};

#define DEVICE_NAME_WORDS 4
#define MAX_PENDING_DISKS 32

/* The state of the searches for a device (devices.h), and for the drive beneath a disk (drives.h). */
struct drive_search {
	__u64 cursor;
	__u64 wanted;
	__u64 name[DEVICE_NAME_WORDS];
	__u64 device;
	__u64 list; /* where `link`, or the cursor in a USB descriptor, must stop */
	__u64 link;
	__u64 leaf; /* the drive that one physical disk is */
	__u64 drive;
	__u64 node_disk;
	__u32 key;
	__u32 pending; /* how many of `disks` are still to be visited, or how many configurations have been */
	__u64 disks[MAX_PENDING_DISKS];
};

#define NAME_CHUNK_BYTES 64 /* a name is hashed this much at a time */

/* A task's identity, its caches and its scratch memory. Sleepable programs cannot use per-CPU memory for scratch. */
struct label {
	struct identity identity;
	struct check check;

	/* The file being checked. Kernel addresses are kept as numbers and read with probes. */
	__u64 dentry;
	__u64 mount;
	/* The last open file, and the last new name, that the user approved for writing. */
	__u64 approved_file;
	__u64 approved_name;

	union {
		struct climb climb;
		struct drive_search drive_search;
	};
	/* If CHECK_ON_DRIVE: the drive, and what its rules said while the path is evaluated, or the reverse. */
	__u64 drive;
	struct outcome {
		__u32 weight;
		__u32 flags;
		__u32 asking;
		__u32 kept;
	} aside;
	__u32 name_chunk[NAME_CHUNK_BYTES / 4 + 1];
	__u64 chain; /* of the deepest path matched so far */

	__u64 version; /* of the rules, when this check began */
	__u32 directory_moves; /* likewise */
	__u32 shared_levels; /* the last verdict holds for every path that shares this many of the file's first names */
	__u8 next_file_slot; /* these two pick the cache entry to replace, round robin */
	__u8 next_mount_slot;
	__u8 file_slot; /* where to keep the verdict on the target, or CACHE_SLOTS */
	bool is_outside; /* the target was found to be in no resource */
	struct cached_address cached_addresses[CACHE_SLOTS];
	struct cached_file cached_files[CACHE_SLOTS];
	struct cached_mount cached_mounts[CACHE_SLOTS];
};

/* With the kernel's header, a larger label would take a whole page, and every fork would pay to charge and clear that. */
_Static_assert(sizeof(struct label) <= 2048 - 136, "a label fits in half a page");

/* The start of a label, as every build has it. An upgrade reads this much of the previous build's. */
struct label_prefix {
	struct identity identity;
	__u64 unread[6];
	__u64 families[MAX_FAMILIES];
};

_Static_assert(__builtin_offsetof(struct label, check.subject.families) == __builtin_offsetof(struct label_prefix, families),
	       "the next build must find a task's families");

#define MAX_TEXT 4096

/* A buffer in which a message is put together before it goes on the ring. */
struct outbox {
	struct check check;
	char text[2 * MAX_TEXT + sizeof(struct lineage)];
	__u64 taken;
};

/* In an owner's `flags`, beside CHECK_PERSON. Neither is ever cleared. */
#define OWNER_FILTER_EGRESS 0x80
#define OWNER_ONLY_SENDER 0x400 /* it was connected to a peer that was not allowed, so nobody else may send with it */

/*
 * A socket's owner, where its uid alone does not identify the person or the program. A packet arrives outside any task,
 * so there is no label to read. On a UNIX socket, the record only marks it as being in a resource. An upgrade keeps
 * this map, so the layout never changes.
 */
struct owner {
	struct subject subject;
	__u32 person;
	__u16 flags;
	__u16 listener;
};

struct table {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_INNER_MAP | BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, PAGE_BYTES);
};

/* One immutable table for each table id. Replacing one is a single pointer swap. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH_OF_MAPS);
	__uint(max_entries, 4096);
	__type(key, __u32);
	__array(values, struct table);
} tables SEC(".maps");

#define STORAGE(name, kind, value_type, extra_flags)              \
	struct {                                                  \
		__uint(type, kind);                               \
		__uint(map_flags, BPF_F_NO_PREALLOC | extra_flags); \
		__type(key, int);                                 \
		__type(value, value_type);                        \
	} name SEC(".maps")

STORAGE(labels, BPF_MAP_TYPE_TASK_STORAGE, struct label, 0);
STORAGE(previous_labels, BPF_MAP_TYPE_TASK_STORAGE, struct label_prefix, 0);
STORAGE(owners, BPF_MAP_TYPE_SK_STORAGE, struct owner, BPF_F_CLONE);
STORAGE(lineages, BPF_MAP_TYPE_TASK_STORAGE, struct lineage, 0);
STORAGE(owner_lineages, BPF_MAP_TYPE_SK_STORAGE, struct lineage, BPF_F_CLONE);

/* The mark on a socket whose DNS queries go to a person's resolver. */
struct look_up {
	__u32 person;
	__u32 port;
	__be32 server[4]; /* where the last query was meant to go, with IPv4 in its mapped form */
};

STORAGE(look_ups, BPF_MAP_TYPE_SK_STORAGE, struct look_up, 0);

#define MAP(name, kind, key_type, value_type, size) \
	struct {                                    \
		__uint(type, kind);                 \
		__uint(max_entries, size);          \
		__type(key, key_type);              \
		__type(value, value_type);          \
	} name SEC(".maps")

MAP(families, BPF_MAP_TYPE_HASH, __u64, struct family, 8192);
/* Losing an element of these four can only cause a question or a denial. */
MAP(flows, BPF_MAP_TYPE_LRU_HASH, struct flow_key, struct flow, 32768);
MAP(approvals, BPF_MAP_TYPE_LRU_HASH, __u64, struct approval, 8192);
MAP(answers, BPF_MAP_TYPE_LRU_HASH, struct question, __u64 /* until when */, 4096);
MAP(signal_owners, BPF_MAP_TYPE_LRU_HASH, __u64 /* file */, __u64 /* confinement */, 4096);

/* A socket's latest datagram, whose answer may come from another port or, to a broadcast, from another host. */
struct request {
	__u64 cookie;
	struct key peer;
	__u64 until; /* in jiffies: an answer from this peer is expected */
	__u64 any_peer_until;
	__u16 port;
};

/* Indexed by the socket's cookie. A collision can only lose an answer. */
#define REQUESTS 1024
MAP(requests, BPF_MAP_TYPE_ARRAY, __u32, struct request, REQUESTS);

MAP(resolver_ports, BPF_MAP_TYPE_HASH, __u32 /* person */, __u32 /* port */, 1024);
MAP(resolver_people, BPF_MAP_TYPE_HASH, __u32 /* port */, __u32 /* person */, 1024);

/* The disks that the system runs from, which are never removable drives, however they are attached. */
MAP(system_disks, BPF_MAP_TYPE_HASH, __u64 /* diskseq */, __u8, 256);

MAP(oldest_mounts, BPF_MAP_TYPE_LRU_HASH, __u64 /* superblock */, __u64 /* mount */, 1024);
MAP(sleepers, BPF_MAP_TYPE_LRU_HASH, __u32, struct sleeper, 4096);

/* A few for each CPU, since a program that is filling one can be preempted by another. */
#define OUTBOXES 3
MAP(outboxes, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct outbox, OUTBOXES);

/* Scratch memory for the program that filters arriving packets. */
MAP(ingress_checks, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct check, 1);

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 2 << 20);
} messages SEC(".maps");
