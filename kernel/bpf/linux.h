/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Just the kernel's fields and constants that pulsek reads. libbpf finds each field's real offset at load time, and
 * kernel/btf/check.ts first makes sure that each is there with the type given here. Where kernels differ, a struct is
 * named NAME___TOPIC_since_VERSION or _until_VERSION, and a kernel must have every field of one version of each topic.
 * One named NAME___optional may be missing.
 */
#pragma once
#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/errno.h>
#include <linux/magic.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_tracing.h>

#define AF_UNSPEC 0
#define AF_UNIX 1
#define AF_INET 2
#define AF_INET6 10
#define AF_NETLINK 16
#define AF_PACKET 17
#define AF_RDS 21
#define AF_PPPOX 24
#define AF_TIPC 30
#define AF_RXRPC 33
#define AF_ALG 38
#define AF_SMC 43
#define AF_XDP 44
#define SOCK_STREAM 1
#define SOCK_DGRAM 2
#define SOCK_RAW 3
#define SOCK_SEQPACKET 5
#define IPPROTO_IP 0
#define IPPROTO_ICMP 1
#define IPPROTO_TCP 6
#define IPPROTO_UDP 17
#define IPPROTO_IPV6 41
#define IPPROTO_ICMPV6 58
#define IPPROTO_SCTP 132
#define IPPROTO_SMC 256
#define IPPROTO_MPTCP 262
#define IPV6_RTHDR 57
#define MSG_BATCH 0x40000
#define MSG_FASTOPEN 0x20000000

#define S_IFMT 0170000
#define S_IFSOCK 0140000
#define S_IFREG 0100000
#define S_IFBLK 0060000
#define S_IFDIR 0040000
#define S_IFCHR 0020000
#define S_IFIFO 0010000
#define S_CASEFOLD (1 << 15)
#define O_TRUNC 01000
#define FMODE_READ 0x1
#define FMODE_WRITE 0x2
#define OPENED_FOR_EXEC 0x20 /* __FMODE_EXEC, in f_flags, which open(2) cannot set */
#define MAY_WRITE 0x2
#define MAY_READ 0x4
#define PF_KTHREAD 0x00200000
#define CAP_FOWNER 3
#define CAP_KILL 5
#define CAP_NET_RAW 13
#define CAP_SETUID 7
#define CAP_SYS_RAWIO 17
#define CAP_SYS_PTRACE 19
#define CAP_SYS_ADMIN 21
#define CAP_SYS_NICE 23
#define CAP_BPF 39

#define NSEC_PER_SEC 1000000000ull
#define NSEC_PER_TICK 10000000ull /* USER_HZ is 100 */

typedef struct {
	__u32 val;
} kuid_t;

typedef struct {
	__u32 val;
} kgid_t;

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct list_head {
	struct list_head *next, *prev;
};

struct hlist_node {
	struct hlist_node *next;
};

struct hlist_head {
	struct hlist_node *first;
};

struct user_namespace {
	int level;
};

struct group_info {
	int ngroups;
	kgid_t gid[];
};

struct pt_regs___x86 {
	unsigned long orig_ax;
};

struct cred {
	kuid_t uid, suid, euid;
	kgid_t gid;
	struct user_namespace *user_ns;
	struct group_info *group_info;
};

/* Its type has changed, but it has always been 64 bits. */
struct cred___capabilities_until_6_2 {
	struct {
		__u32 cap[2];
	} cap_effective;
};

struct cred___capabilities_since_6_3 {
	struct {
		__u64 val;
	} cap_effective;
};

struct kobject {
	const char *name;
	struct list_head entry;
	struct kobject *parent;
	struct kset *kset;
};

struct kset {
	struct list_head list;
};

struct class {
	const char *name;
};

struct bus_type {
	const char *name;
};

struct device_type {
	const char *name;
};

enum device_removable { DEVICE_REMOVABLE = 3 };

struct device {
	struct kobject kobj;
	struct device *parent;
	const struct device_type *type;
	const struct bus_type *bus;
	__u32 devt;
	const struct class *class;
	enum device_removable removable;
};

struct cdev {
	struct kobject kobj;
};

struct block_device {
	struct gendisk *bd_disk;
	struct device bd_device;
};

struct gendisk {
	int major, flags;
	struct block_device *part0;
	void *private_data;
	struct list_head slave_bdevs;
	__u64 diskseq;
};

/* Each begins with its link in slave_bdevs. */
struct bd_holder_disk___holders_until_6_1 {
	struct block_device *bdev;
};

struct bd_holder_disk___holders_since_6_2 {
	struct kobject *holder_dir;
};

struct usb_device_descriptor {
	__le16 idVendor, idProduct;
	__u8 bNumConfigurations;
};

struct usb_device {
	struct device dev;
	struct usb_device_descriptor descriptor;
	char **rawdescriptors;
	char *serial;
};

struct super_block {
	struct block_device *s_bdev;
	char s_id[32];
	unsigned long s_flags, s_magic;
	struct dentry *s_root;
	struct user_namespace *s_user_ns;
};

struct super_block___optional {
	struct unicode_map *s_encoding;
};

struct super_block___mounts_until_6_17 {
	struct list_head s_mounts;
};

struct super_block___mounts_since_6_18 {
	struct mount *s_mounts;
};

struct inode {
	unsigned short i_mode;
	kuid_t i_uid;
	unsigned int i_flags;
	unsigned long i_ino;
	__u32 i_rdev, i_generation;
	struct super_block *i_sb;
	struct hlist_head i_dentry;
	struct cdev *i_cdev;
};

struct timespec64 {
	__s64 tv_sec;
	long tv_nsec;
};

struct inode___ctime_until_6_5 {
	struct timespec64 i_ctime;
};

struct inode___ctime_until_6_10 {
	struct timespec64 __i_ctime;
};

struct inode___ctime_since_6_11 {
	__s64 i_ctime_sec;
	__u32 i_ctime_nsec;
};

struct qstr {
	__u32 hash, len;
	const unsigned char *name;
};

struct dentry {
	struct dentry *d_parent;
	struct qstr d_name;
	struct inode *d_inode;
	struct super_block *d_sb;
};

struct dentry___name_until_6_13 {
	unsigned char d_iname[32];
};

struct dentry___name_since_6_14 {
	union shortname_store {
		unsigned char string[32];
	} d_shortname;
};

struct dentry___alias_until_7_0 {
	union {
		struct hlist_node d_alias;
	} d_u;
};

struct dentry___alias_since_7_1 {
	struct hlist_node d_alias;
};

struct vfsmount {
	struct dentry *mnt_root;
	struct super_block *mnt_sb;
};

struct mnt_namespace {
	struct user_namespace *user_ns;
};

struct mount {
	struct mount *mnt_parent;
	struct dentry *mnt_mountpoint;
	struct vfsmount mnt;
	struct list_head mnt_mounts, mnt_child;
	int mnt_group_id;
	const char *mnt_devname;
	struct mnt_namespace *mnt_ns;
};

struct mount___mounts_until_6_17 {
	struct list_head mnt_instance;
};

struct mount___mounts_since_6_18 {
	struct mount *mnt_next_for_sb, **mnt_pprev_for_sb;
};

struct path {
	struct vfsmount *mnt;
	struct dentry *dentry;
};

struct file {
	struct path f_path;
	struct inode *f_inode;
	unsigned int f_flags, f_mode;
	const struct file_operations *f_op;
	void *private_data;
};

struct module {
	char name[56];
};

struct file_operations {
	struct module *owner;
};

struct fown_struct {
	kuid_t uid;
};

struct file___owner_until_6_11 {
	struct fown_struct f_owner;
};

struct fown_struct___owner_since_6_12 {
	struct file *file;
};

struct io_uring_cmd {
	struct file *file;
};

struct iattr {
	unsigned int ia_valid;
	struct file *ia_file;
};

struct fs_struct {
	struct path root;
};

struct nsproxy {
	struct net *net_ns;
	struct mnt_namespace *mnt_ns;
};

struct mm_struct {
	unsigned long saved_auxv[44];
	struct file *exe_file;
};

struct task_struct {
	unsigned int flags;
	int pid, tgid;
	struct mm_struct *mm;
	struct task_struct *real_parent, *group_leader;
	__u64 start_boottime;
	const struct cred *real_cred, *cred;
	struct io_uring_task *io_uring;
	struct fs_struct *fs;
	struct nsproxy *nsproxy;
	kuid_t loginuid;
	struct bpf_local_storage *bpf_storage;
};

struct bpf_iter__task {
	struct task_struct *task;
};

struct linux_binprm {
	unsigned int secureexec : 1;
	struct file *file;
};

struct in6_addr {
	union {
		__be32 u6_addr32[4];
	} in6_u;
};

struct net {
	struct user_namespace *user_ns;
	struct list_head dev_base_head;
	struct net_device *loopback_dev;
};

struct rtnl_link_ops {
	const char *kind;
};

struct net_device {
	struct list_head dev_list;
	unsigned int flags;
	const struct rtnl_link_ops *rtnl_link_ops;
	struct device dev;
};

struct key_type {
	const char *name;
};

/* Not `struct key`, which is pulsek's own. */
struct key___keys_since_3_13 {
	struct key_type *type;
};

struct bpf_map {
	__u32 key_size;
	__u32 value_size;
};

struct sk_buff_head {
	__u32 qlen;
};

struct sock_common {
	__be32 skc_daddr, skc_rcv_saddr;
	__be16 skc_dport;
	__u16 skc_num;
	unsigned short skc_family;
	volatile unsigned char skc_state;
	struct in6_addr skc_v6_daddr, skc_v6_rcv_saddr;
	unsigned long skc_flags;
	struct {
		__s64 counter;
	} skc_cookie;
	struct {
		struct net *net;
	} skc_net;
};

struct sock {
	struct sock_common __sk_common;
	__u8 sk_kern_sock : 1;
	__u16 sk_type, sk_protocol;
	__u32 sk_max_ack_backlog;
	struct sk_buff_head sk_write_queue;
	kuid_t sk_uid;
	struct socket *sk_socket;
	struct bpf_local_storage *sk_bpf_storage;
};

struct socket {
	struct file *file;
	struct sock *sk;
};

struct unix_address {
	int len;
};

struct unix_sock {
	struct unix_address *addr;
	struct path path;
	struct sock *peer;
};

union flowi_uli {
	struct {
		__be16 dport;
	} ports;
};

struct flowi4 {
	__be32 daddr;
	union flowi_uli uli;
};

struct flowi6 {
	struct in6_addr daddr;
	union flowi_uli uli;
};

struct flowi {
	union {
		struct flowi4 ip4;
		struct flowi6 ip6;
	} u;
};

struct inet_cork_full {
	struct flowi fl;
};

struct inet_sock {
	struct inet_cork_full cork;
};

struct udp_sock {
	struct inet_sock inet;
	int pending;
};

struct msghdr {
	void *msg_name;
	int msg_namelen;
	void *msg_control;
	unsigned int msg_flags;
	unsigned long msg_controllen;
};

struct proto_ops___optional {
	void *sendpage;
};

#pragma clang attribute pop

/* Begins a program, as BPF_PROG does, and leaves its arguments' types where kernel/btf/check.ts can find them. */
#define HOOK(name, arguments...)                      \
	name(unsigned long long *ctx);                \
	int (*const name##_arguments)(arguments) = 0; \
	int BPF_PROG(name, ##arguments)

/* Follows fields with probes. The pointer is copied first, or our own structs in it would be taken for the kernel's. */
#define PROBE(pointer, ...)                            \
	({                                             \
		typeof(pointer) start_ = (pointer);    \
		BPF_CORE_READ(start_, __VA_ARGS__);    \
	})

/* A pointer that the verifier has typed is read directly, which is several times cheaper than a probe. */
#define FIELD(typed, pointer, field) ((typed) ? (pointer)->field : PROBE(pointer, field))

/* container_of() with a relocated offset, for a pointer that is only read with probes. */
#define CONTAINER_OF(address, type, member) ((type *)((__u64)(address) - bpf_core_field_offset(((type *)0)->member)))

/*
 * Like READ_ONCE() and WRITE_ONCE(). Going through memory also makes the verifier forget what it knew of a value, so
 * that it has one state to follow instead of many.
 */
#define FRESH(field) (*(volatile typeof(field) *)&(field))

/* Turns a typed pointer into a scalar that can be passed around and added to, by storing it in map memory. */
static __always_inline __u64 to_scalar(__u64 *slot, const void *pointer)
{
	FRESH(*slot) = (__u64)pointer;
	return FRESH(*slot);
}
