/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Evaluates a check against the person's table: finds the table, searches its B-trees, walks a chain of rules and
 * combines the layers into a verdict. Nothing here reports or waits. policy-schema/decide.ts is the reference that it
 * must agree with.
 *
 * Functions that are not static are verified once, not at each call, which keeps loading quick. The verifier then knows
 * nothing of their arguments, hence the null checks.
 */
#pragma once
#include "lineage.h"

#define BIT(n) (1ull << (n))
#define MAX_LOOPS (1 << 23)
#define ALLOW_FACTS (01111ull << FACT_VERDICT)
#define IPV4_MAPPED (0xffffull << 32)
#define IPV4_LOCALHOST 0x7f000001

/* An open table, and the check that is being evaluated against it. */
struct lookup {
	void *table;
	struct header *header;
	struct check *check;
};

static __always_inline void *page_of(void *table, __u32 number)
{
	return bpf_map_lookup_elem(table, &number);
}

static __always_inline bool find_table(struct lookup *lookup, __u32 table_id)
{
	lookup->table = bpf_map_lookup_elem(&tables, &table_id);
	if (!lookup->table)
		return false;
	lookup->header = page_of(lookup->table, 0);
	return lookup->header;
}

/* A hash map reuses its elements at once, so a look-up that stalls across two updates can find another's table. */
static __always_inline bool open_table_of(struct lookup *lookup, __u32 table_id)
{
	return find_table(lookup, table_id) && (lookup->header->table_id == table_id || find_table(lookup, table_id));
}

/* Finds the one table that this whole decision will read. Returns false if no rules apply to the person. */
static __always_inline bool open_table(struct lookup *lookup, struct check *check)
{
	__u32 person = check->question.person;
	bool governed = check->flags & CHECK_GOVERNED;

	lookup->check = check;
	check->flags &= ~CHECK_RESULTS;
	check->table_flags = 0;
	if (!open_table_of(lookup, person) || (governed && !(lookup->header->flags & TABLE_GOVERNED))) {
		if (person == TABLE_ID_PULSED || !open_table_of(lookup, governed ? TABLE_ID_GOVERNED : TABLE_ID_OTHERS))
			return false;
	}
	check->table_flags = lookup->header->flags;
	return true;
}

/* Returns the TABLE_ flags of the person's table, or 0 if there is none, and leaves them in check->table_flags. */
__noinline int load_table_flags(struct check *check)
{
	struct lookup lookup;

	return check && open_table(&lookup, check) ? lookup.header->flags : 0;
}

static __always_inline bool is_before(const struct key *a, const struct key *b)
{
	return a->hi < b->hi || (a->hi == b->hi && a->lo < b->lo);
}

/* The barrier keeps the branch. clang would otherwise compute the step, in three times as many instructions. */
#define ADVANCE(record, step) ({ record += step; barrier_var(record); })

/* The offset, for record_at(), of the last record whose key is not above the cursor. */
__noinline int search_page(union page *page, struct check *check)
{
	if (!page || !check)
		return 0;
	struct key cursor = check->cursor;
	struct record *record = page->records;

#pragma unroll
	for (int step = PAGE_RECORDS / 2; step; step /= 2) {
		if (!is_before(&cursor, &record[step].key))
			ADVANCE(record, step);
	}
	return (__u64)record - (__u64)page;
}

/* In the IPv4 tree, every key fits in its lower half. */
static __always_inline struct record *last_ipv4_record(union page *page, __u64 cursor)
{
	struct record *record = page->records;

#pragma unroll
	for (int step = PAGE_RECORDS / 2; step; step /= 2) {
		if (cursor >= record[step].key.lo)
			ADVANCE(record, step);
	}
	return record;
}

__noinline int search_ipv4_page(union page *page, __u64 cursor)
{
	return page ? (__u64)last_ipv4_record(page, cursor) - (__u64)page : 0;
}

/* The page beneath a branch of the IPv4 tree. With no branch, it is a page that no table has. */
__noinline __u32 ipv4_child_page(union page *branch, __u64 cursor)
{
	return branch ? last_ipv4_record(branch, cursor)->chain[0] : ~0u;
}

static __always_inline struct record *record_at(union page *page, __u64 offset)
{
	return (void *)page + (offset & (PAGE_RECORDS - 1) * sizeof(struct record));
}

/* Returns the leaf record at or before the cursor. For an address, also sets check->span to the record's interval. */
static __always_inline struct record *search_tree(struct lookup *lookup, enum tree_name name)
{
	struct tree tree = lookup->header->trees[name];

	for (__u32 level = 1; level <= MAX_TREE_HEIGHT; level++) {
		union page *page = page_of(lookup->table, tree.root);
		if (!page)
			break;
		__u64 offset = name == TREE_IPV4 ? search_ipv4_page(page, lookup->check->cursor.lo) : search_page(page, lookup->check);
		struct record *record = record_at(page, offset);

		if (level == tree.height) {
			if (name == TREE_IPV4 || name == TREE_IPV6) {
				lookup->check->span[0] = record->key;
				lookup->check->span[1] = record_at(page, offset + sizeof(*record))->key;
			}
			return record;
		}
		tree.root = record->chain[0];
	}
	return NULL;
}

/* Whether the time and the caller's process meet an entry's conditions. */
__noinline int matches_time_and_process(struct entry *entry, struct check *check)
{
	if (!entry || !check)
		return false;
	struct subject *subject = &check->subject;

	if (entry->days) {
		__u32 day = check->minute / 1440, minute = check->minute % 1440;
		bool opened_today = entry->days >> day & 1 && entry->start <= minute && minute < entry->end;
		bool opened_yesterday = entry->days >> (day + 6) % 7 & 1 && minute + 1440 < entry->end;

		if (!opened_today && !opened_yesterday)
			return false;
	}
	if (!entry->process || entry->process == subject->process)
		return true;
	/* What an outer launch allowed must not be an exception to the confinement inside it. */
	for (int i = 0; entry->children & CHILDREN_OF_PROCESS && i < MAX_FAMILIES; i++)
		if (subject->families[i] == entry->process)
			return i >= check->outer_families || !(entry->sets & ALLOW_FACTS);
	return false;
}

static __always_inline enum match match_conditions(struct entry *entry, struct check *check)
{
	if (entry->process | entry->days && !matches_time_and_process(entry, check))
		return MATCH_NO;
	if (!entry->program || names_executable(entry, check->subject.program, check->subject.stamp))
		return MATCH_YES;
	return entry->children & CHILDREN_OF_PROGRAM ? match_lineage(entry, check) : MATCH_NO;
}

/* Sets check->minute to the time of the week in the site's time zone. */
static __always_inline bool read_wall_clock(struct lookup *lookup)
{
	const __u64 epoch_weekday = 3, bias = 86400;
	__u64 now = bpf_ktime_get_tai_ns() / NSEC_PER_SEC - state.tai_offset;

	lookup->check->cursor = (struct key){ 0, now };
	struct record *offset = search_tree(lookup, TREE_UTC_OFFSETS);
	if (!offset)
		return false;
	lookup->check->minute = (now + offset->chain[0] - bias + epoch_weekday * 86400) / 60 % (7 * 1440);
	return true;
}

/* One step of walk_chain(): adds the facts of the current entry if it matches, and moves on to the next. */
static long apply_entry(__u32 step, struct lookup *lookup)
{
	struct check *check = lookup->check;
	__u32 index = check->index;
	union page *page = page_of(lookup->table, index / PAGE_ENTRIES);

	if (!page)
		return 1;
	struct entry *entry = &page->entries[index % PAGE_ENTRIES];
	__u16 number = check->question.number;
	bool matches = !(check->facts & entry->unless) && entry->first <= number && number <= entry->last;

	if (matches && entry->days && !(check->flags & CHECK_TIMED)) {
		check->flags |= CHECK_TIMED;
		if (!read_wall_clock(lookup)) {
			check->index = index;
			return 1;
		}
	}
	enum match match = matches ? match_conditions(entry, check) : MATCH_NO;

	if (match == MATCH_UNKNOWN && !(entry->sets & ALLOW_FACTS)) {
		check->guard = GUARD_LONG_LINEAGE;
		check->index = index;
		return 1;
	}
	check->index = entry->next;
	if (match == MATCH_YES) {
		__u64 slot = entry->slot;

		check->facts |= entry->sets;
		if (slot < SLOTS) {
			check->rules[slot] = entry->rule;
			check->kept |= 1 << slot;
		}
	}
	return !entry->next;
}

/* Sets of verdicts are three bits wide. */
static __always_inline __u32 verdicts_of(__u64 facts, __u32 layer)
{
	return facts >> (FACT_VERDICT + 3 * layer) & 7;
}

/*
 * Turns the facts into one verdict. The lease chooses between the token's two layers. If neither that layer nor the
 * admin layer has a matching rule, the default applies. The strictest verdict of all layers wins.
 */
__noinline int combine_layers(struct header *header, struct check *check)
{
	if (!header || !check)
		return DENY;
	__u64 facts = check->facts;
	__u32 admin = verdicts_of(facts, LAYER_ADMIN), user = verdicts_of(facts, LAYER_USER);
	__u32 granted = verdicts_of(facts, LAYER_GRANTED), token = verdicts_of(facts, LAYER_WITHOUT_TOKEN);
	__u32 flags = header->flags;
	bool network = BIT(check->question.event) & (BIT(EVENT_CONNECT) | BIT(EVENT_LISTEN));
	bool closed = facts & (BIT(FACT_CLOSED) | BIT(FACT_OPAQUE_TYPE) | BIT(FACT_OPAQUE_FAMILY));
	bool denies_by_default = flags & TABLE_GOVERNED && (network || closed || flags & TABLE_STRICT);

	if (check->flags & CHECK_ONLY_CLOSED && !(facts & BIT(FACT_CLOSED)))
		return ALLOW;
	/* Reading the clock is the costliest step, so it is skipped for an unreported allow that needs no grant. */
	if (granted != token || (admin | token | user) > BIT(ALLOW) || flags & TABLE_WATCH ||
	    (denies_by_default && !(admin | token))) {
		check->lease_end = FRESH(header->lease_end);
		__s64 left = check->lease_end - bpf_ktime_get_boot_ns();

		if (left > 0) {
			token = granted;
			check->flags |= left < (__s64)NSEC_PER_SEC ? CHECK_GRANTED | CHECK_TIMED : CHECK_GRANTED;
		}
	}

	__u32 mandatory = (admin | token) ?: denies_by_default ? BIT(DENY) : 0;
	if (flags & TABLE_TRIAL && mandatory > BIT(ALLOW)) {
		check->flags |= CHECK_LIFTED;
		mandatory = 0;
	}

	__u32 verdicts = mandatory | user;
	if (verdicts & BIT(DENY))
		return DENY;
	if (verdicts & BIT(ASK)) {
		check->question.asking = (admin | token << 3 | user << 6) & 0222;
		check->flags |= CHECK_WAS_ASK;
		return check->flags & CHECK_ASK_PASSES ? ALLOW : ASK;
	}
	if ((flags & TABLE_WATCH || check->flags & CHECK_LIFTED) && !(check->flags & CHECK_REPEAT))
		check->flags |= CHECK_TO_REPORT;
	return ALLOW;
}

/* Walks a chain, starting from the facts already in the check, and returns the verdict. An unfinished walk denies. */
static __always_inline int walk_chain(struct lookup *lookup, __u32 chain)
{
	struct check *check = lookup->check;

	check->generation = lookup->header->generation;
	check->kept = 0;
	if (check->flags & CHECK_ORPHANED) {
		check->guard = GUARD_ORPHAN;
		return DENY;
	}
	/* Otherwise a user could make a setuid program fail, or pause, at a step of their choosing. */
	if (check->flags & CHECK_PRIVILEGED)
		check->facts |= (BIT(CLASSES) - 1) << (FACT_COVERED + LAYER_USER * CLASSES);
	check->index = chain;
	if (chain)
		bpf_loop(MAX_LOOPS, apply_entry, lookup, 0);
	return FRESH(check->index) ? DENY : combine_layers(lookup->header, check);
}

/* With no table everything is allowed, except to a confined process whose rules are gone. */
static __always_inline int verdict_without_table(struct check *check)
{
	check->generation = check->kept = check->facts = 0;
	if (!(check->flags & CHECK_ORPHANED))
		return ALLOW;
	check->guard = GUARD_ORPHAN;
	return DENY;
}

static __always_inline bool is_ipv4(const struct key *address)
{
	return !address->hi && address->lo >> 32 == IPV4_MAPPED >> 32;
}

/* Finds the record for the check's address. An IPv6 address that embeds an IPv4 address is looked up as the latter. */
static __always_inline struct record *find_address(struct lookup *lookup)
{
	struct key address = lookup->check->question.object;
	bool is_embedded = !is_ipv4(&address);

	if (is_embedded) {
		lookup->check->cursor = address;
		struct record *record = search_tree(lookup, TREE_IPV6);
		if (!record || !(record->flags & RECORD_EMBEDS))
			return record;
		__u32 shift = record->chain[2];
		address.lo = shift < 64 ? address.lo >> shift : address.hi >> (shift - 64);
		if (record->flags & RECORD_INVERTED)
			address.lo = ~address.lo;
	}
	lookup->check->cursor = (struct key){ 0, (__u32)address.lo };
	struct record *record = search_tree(lookup, TREE_IPV4);
	lookup->check->span[0].lo |= IPV4_MAPPED;
	lookup->check->span[1].lo = is_embedded ? 0 : lookup->check->span[1].lo | IPV4_MAPPED;
	return record;
}

static __always_inline __u32 address_chain(struct check *check, struct record *address)
{
	return check->question.event == EVENT_CONNECT ? address->chain[0] : address->chain[1];
}

static __always_inline __u64 address_class(struct check *check, struct record *address)
{
	return (__u64)address_chain(check, address) << 1 | (address->flags & RECORD_NOT_INTERNET);
}

/* 0 if the person has no resolver. */
static __always_inline __u16 resolver_port_of(struct check *check)
{
	__u32 person = check->question.person, *port = bpf_map_lookup_elem(&resolver_ports, &person);

	return port ? *port : 0;
}

/* A query is checked against the server that it was meant for. The exchange with the resolver then needs no rule. */
__noinline int is_with_resolver(struct check *check)
{
	if (!check || check->question.event != EVENT_CONNECT || check->question.object.hi)
		return false;
	__u64 address = check->question.object.lo;
	__u16 port = address == 1 || address == (IPV4_MAPPED | IPV4_LOCALHOST) ? resolver_port_of(check) : 0;

	if (!port || port != check->question.number || check->question.protocol == PROTOCOL_SCTP)
		return false;
	/* The verdict is cached for this address alone. */
	check->generation = check->kept = check->facts = 0;
	check->address_class = ~0ull;
	return true;
}

/*
 * Returns the verdict on a connect, listen, socket or capability event. For a socket, the caller has set the opaque
 * facts. File events go to evaluate_file().
 */
__noinline int evaluate_non_file(struct check *check)
{
	struct lookup lookup;
	__u32 chain;

	if (!check)
		return DENY;
	if (!open_table(&lookup, check))
		return verdict_without_table(check);
	struct question *question = &check->question;

	if (question->event == EVENT_SOCKET) {
		check->facts &= BIT(FACT_OPAQUE_TYPE) | BIT(FACT_OPAQUE_FAMILY);
		check->facts |= BIT(FACT_TYPE + question->type % 16);
		chain = lookup.header->socket_chain;
	} else if (question->event == EVENT_CAPABILITY) {
		check->facts = 0;
		chain = lookup.header->capability_chain;
	} else if (check->flags & CHECK_ANY_SOURCE) {
		check->facts = 0;
		chain = lookup.header->any_source_chain;
	} else if (check->table_flags & TABLE_INTERCEPTS_LOOK_UPS && is_with_resolver(check)) {
		return ALLOW;
	} else {
		struct record *record = find_address(&lookup);
		if (!record)
			return DENY;
		check->facts = (__u64)(record->flags & RECORD_NOT_INTERNET) << FACT_NOT_INTERNET;
		check->address_class = address_class(check, record);
		chain = address_chain(check, record);
	}
	check->facts |= BIT(FACT_PROTOCOL + question->protocol);
	return walk_chain(&lookup, chain);
}
