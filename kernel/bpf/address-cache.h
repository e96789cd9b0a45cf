/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The per-task cache of allowed addresses, and the expiry that it shares with the file cache in file-cache.h. With
 * these, a loop of similar calls is evaluated once.
 *
 * Only an allow that needs no report or question is cached, and only until any table or lease changes, or the task
 * changes its program or uid. One that depends on a grant is compared with the lease's deadline again every
 * RECHECK_JIFFIES.
 */
#pragma once
#include "decide.h"

#define RECHECK_JIFFIES 16 /* 64 ms at Debian's 250 Hz */
#define FOR_EVER (~0ull)

/* state.epoch and state.moves as one number, which changes whenever a rule, a lease or a file's path does. */
static __always_inline __u64 current_version(void)
{
	_Static_assert(__builtin_offsetof(struct state, moves) == __builtin_offsetof(struct state, epoch) + 4, "one word");
	return *(volatile __u64 *)&state.epoch;
}

/* A check reads the version before the table, so a verdict from the old table never passes for one from the new. */
static __always_inline bool is_mid_change(__u64 version)
{
	return version & 1;
}

static __always_inline void clear_caches(struct label *label)
{
	for (int i = 0; i < CACHE_SLOTS; i++)
		label->cached_addresses[i].expiry = label->cached_files[i].expiry = (struct expiry){};
}

/* Whether an allow may be cached: it involved no question, and repeating it needs no report. */
static __always_inline bool is_cacheable(struct check *check)
{
	return !(check->flags & (CHECK_WAS_ASK | CHECK_ANY_SOURCE)) && !(check->table_flags & (TABLE_WATCH | TABLE_TRIAL));
}

static __always_inline struct cached_address *address_cache_slot(struct label *label, __u32 *kind)
{
	struct question *question = &label->check.question;

	*kind = question->number | question->event << 16 | question->protocol << 24;
	return &label->cached_addresses[(*kind ^ *kind >> 24) % CACHE_SLOTS];
}

/* Jiffies are cheap to read but stop during suspend, so each renewal consults the boot clock, as the lease does. */
static __always_inline bool is_still_valid(struct expiry *expiry)
{
	__u64 now = bpf_jiffies64();

	if (now < expiry->until)
		return true;
	if (expiry->renewable_until != FOR_EVER && bpf_ktime_get_boot_ns() >= expiry->renewable_until)
		return false;
	expiry->until = now + RECHECK_JIFFIES;
	return true;
}

static __always_inline struct expiry expiry_of(struct check *check)
{
	struct expiry expiry = { bpf_jiffies64() + RECHECK_JIFFIES, FOR_EVER };

	if (check->flags & CHECK_TIMED)
		expiry.renewable_until = 0;
	else if (check->flags & CHECK_GRANTED)
		expiry.renewable_until = check->lease_end - NSEC_PER_SEC;
	return expiry;
}

/* Records which table the cache entry came from, and the root of that table's IPv4 tree. */
static __always_inline bool record_ipv4_tree(struct cached_address *cached, struct check *check)
{
	struct lookup lookup;

	if (!open_table(&lookup, check))
		return false;
	cached->table_id = lookup.header->table_id;
	cached->ipv4 = lookup.header->trees[TREE_IPV4];
	return true;
}

/*
 * A long list of IPv4 ranges has many intervals with the same rules. If the address is in another of those, this moves
 * the cache entry there, which costs a search but no walk of the chain.
 */
__noinline int move_cached_interval(struct cached_address *cached, struct check *check)
{
	if (!cached || !check || !is_ipv4(&check->question.object) || (!cached->ipv4.height && !record_ipv4_tree(cached, check)))
		return false;
	__u32 table_id = cached->table_id, number = cached->ipv4.root;
	__u64 address = (__u32)check->question.object.lo;
	void *table = bpf_map_lookup_elem(&tables, &table_id);

	if (!table)
		return false;
#pragma unroll
	for (__u32 level = 1; level < MAX_TREE_HEIGHT && level < cached->ipv4.height; level++)
		number = ipv4_child_page(page_of(table, number), address);
	union page *leaf = page_of(table, number);
	if (!leaf)
		return false;
	__u64 offset = search_ipv4_page(leaf, address);
	struct record *record = record_at(leaf, offset);

	/* With the epoch unchanged, this was the cache entry's table from start to end. */
	if (address_class(check, record) != cached->address_class || cached->epoch != FRESH(state.epoch))
		return false;
	/* After a page's last record this interval is empty, and the next call searches again. */
	cached->span[0] = (struct key){ 0, IPV4_MAPPED | record->key.lo };
	cached->span[1] = (struct key){ 0, IPV4_MAPPED | record_at(leaf, offset + sizeof(*record))->key.lo };
	return true;
}

/* Returns the cache entry that allows the check's address, port and protocol, or NULL. */
static __always_inline struct cached_address *find_cached_address(struct label *label)
{
	struct key *address = &label->check.question.object;
	__u32 kind;
	struct cached_address *cached = address_cache_slot(label, &kind);

	if (cached->kind != kind || cached->epoch != FRESH(state.epoch) || !is_still_valid(&cached->expiry))
		return NULL;
	if ((is_before(address, &cached->span[0]) || !is_before(address, &cached->span[1])) &&
	    !move_cached_interval(cached, &label->check))
		return NULL;
	label->check.flags |= cached->granted;
	return cached;
}

__noinline int cache_address(struct label *label)
{
	if (!label || is_mid_change(label->version) || !is_cacheable(&label->check) || label->check.flags & CHECK_TIMED)
		return 0;
	struct check *check = &label->check;
	struct key address = check->question.object;
	__u32 kind;
	struct cached_address *cached = address_cache_slot(label, &kind);

	*cached = (struct cached_address){
		.epoch = label->version,
		.kind = kind,
		.expiry = expiry_of(check),
		.address_class = check->address_class,
		.granted = check->flags & CHECK_GRANTED,
		.span = { address, { address.hi, address.lo + 1 } },
	};
	if (check->generation && is_before(&check->span[0], &check->span[1])) {
		cached->span[0] = check->span[0];
		cached->span[1] = check->span[1];
	}
	return 0;
}
