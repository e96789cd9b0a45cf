// Every LSM hook, system call and io_uring operation of the lab's kernels, classed by what it lets a program do.
//
// `way` is a row of the table in docs/security.md, and `judgedAt` is where pulsek stands in it. `otherHooks` are those
// that Linux offers on the same way and pulsek does without. io_uring's operations are in capitals.

const words = (text = '') => text.split(/\s+/).filter(Boolean);

function row(way: string, lists: { judgedAt?: string; otherHooks?: string; calls?: string }) {
  return { way, judgedAt: words(lists.judgedAt), otherHooks: words(lists.otherHooks), calls: words(lists.calls) };
}

export const JUDGED = [
  row('Making a socket', {
    judgedAt: 'socket_create',
    otherHooks: 'socket_post_create socket_socketpair mptcp_add_subflow',
    calls: 'socket socketpair SOCKET',
  }),
  row('Connecting and sending', {
    judgedAt: 'socket_connect sctp_bind_connect socket_sendmsg',
    calls: 'connect sendto sendmsg CONNECT SEND SENDMSG SEND_ZC SENDMSG_ZC',
  }),
  row('Packets that pass no hook', { judgedAt: 'cgroup_skb/egress', calls: 'sendmmsg' }),
  row('Listening and receiving', {
    judgedAt: 'socket_bind socket_listen socket_recvmsg cgroup_skb/ingress',
    otherHooks: `socket_accept socket_sock_rcv_skb inet_conn_request inet_conn_established sctp_assoc_request
      sctp_assoc_established`,
    calls: 'bind listen accept accept4 recvfrom recvmsg recvmmsg BIND LISTEN ACCEPT RECV RECVMSG RECV_ZC',
  }),
  row('Options that route or announce', { judgedAt: 'socket_setsockopt', calls: 'setsockopt' }),
  row('Tunnels', {
    judgedAt: 'tun_dev_attach file_permission',
    otherHooks: 'tun_dev_create tun_dev_open tun_dev_attach_queue',
  }),
  row('UNIX sockets', { judgedAt: 'unix_stream_connect unix_may_send', otherHooks: 'unix_find' }),
  row('Look-ups', {
    judgedAt: `cgroup/connect4 cgroup/connect6 cgroup/sendmsg4 cgroup/sendmsg6 cgroup/recvmsg4 cgroup/recvmsg6
      cgroup/getpeername4 cgroup/getpeername6 key_alloc`,
  }),
  row('Opening and running', {
    judgedAt: 'file_open bprm_check_security',
    otherHooks: 'inode_permission inode_follow_link file_post_open inode_copy_up inode_copy_up_xattr',
    calls: 'open openat openat2 creat open_by_handle_at mq_open execve execveat uselib OPENAT OPENAT2',
  }),
  row('Using an open file', {
    judgedAt: 'file_permission mmap_file uring_cmd',
    otherHooks: 'file_receive mmap_backing_file uring_sqpoll uring_override_creds',
    calls: `read readv pread64 preadv preadv2 write writev pwrite64 pwritev pwritev2 sendfile64 splice copy_file_range
      fallocate madvise getdents getdents64 io_submit mmap remap_file_pages READ READV READ_FIXED READ_MULTISHOT WRITE
      WRITEV WRITE_FIXED SPLICE FALLOCATE MADVISE URING_CMD URING_CMD128 READV_FIXED WRITEV_FIXED`,
  }),
  row('Changing names', {
    judgedAt: 'inode_create inode_mknod inode_mkdir inode_symlink inode_link inode_rename inode_unlink inode_rmdir',
    otherHooks: `path_mknod path_post_mknod path_mkdir path_symlink path_link path_rename path_unlink path_rmdir
      inode_post_create_tmpfile`,
    calls: `mknod mknodat mkdir mkdirat symlink symlinkat link linkat rename renameat renameat2 unlink unlinkat rmdir
      mq_unlink MKDIRAT SYMLINKAT LINKAT RENAMEAT UNLINKAT`,
  }),
  row('Changing attributes', {
    judgedAt: 'inode_setattr inode_setxattr inode_removexattr inode_set_acl inode_remove_acl inode_file_setattr',
    otherHooks: `path_chmod path_chown path_truncate file_truncate inode_post_setattr inode_post_setxattr
      inode_post_removexattr inode_post_set_acl inode_post_remove_acl inode_setsecurity inode_xattr_skipcap
      inode_killpriv inode_need_killpriv`,
    calls: `chmod fchmod fchmodat fchmodat2 chown fchown lchown fchownat truncate ftruncate utime utimes utimensat
      futimesat setxattr lsetxattr fsetxattr removexattr lremovexattr fremovexattr setxattrat removexattrat file_setattr
      FTRUNCATE SETXATTR FSETXATTR`,
  }),
  row('ioctls', { judgedAt: 'file_ioctl file_ioctl_compat', calls: 'ioctl' }),
  row('Watching files', { judgedAt: 'path_notify', calls: 'inotify_add_watch fanotify_mark' }),
  row('Signals', {
    judgedAt: 'task_kill file_set_fowner file_send_sigiotask',
    otherHooks: 'file_fcntl',
    calls: 'kill tkill tgkill rt_sigqueueinfo rt_tgsigqueueinfo pidfd_send_signal fcntl',
  }),
  row('Reaching into a process', {
    judgedAt: 'ptrace_access_check',
    otherHooks: 'ptrace_traceme task_movememory perf_event_open perf_event_read perf_event_write',
    calls: `ptrace process_vm_readv process_vm_writev process_madvise pidfd_getfd kcmp get_robust_list move_pages
      migrate_pages perf_event_open`,
  }),
  row("A process's limits and priority", {
    judgedAt: 'task_setrlimit task_setnice task_setioprio task_setscheduler',
    otherHooks: 'task_prlimit',
    calls:
      'prlimit64 setrlimit setpriority ioprio_set sched_setaffinity sched_setattr sched_setparam sched_setscheduler',
  }),
  row('Becoming someone else', {
    judgedAt: 'task_alloc task_free task_fix_setuid bprm_creds_for_exec bprm_creds_from_file bprm_committed_creds',
    otherHooks: 'task_fix_setgid task_fix_setgroups capset userns_create bprm_committing_creds',
    calls: `fork vfork clone clone3 unshare setns setuid setreuid setresuid setfsuid setgid setregid setresgid setfsgid
      setgroups capset`,
  }),
  row('Administering the machine', {
    judgedAt: 'capable locked_down bpf bpf_map sb_umount',
    otherHooks: `bpf_map_create bpf_prog bpf_prog_load bpf_token_capable bpf_token_cmd bpf_token_create
      kernel_load_data kernel_post_load_data kernel_read_file kernel_post_read_file kernel_module_request netlink_send
      quota_on quotactl settime syslog sb_mount sb_remount sb_pivotroot move_mount path_chroot xfrm_policy_lookup
      xfrm_state_pol_flow_match`,
    calls: `bpf init_module finit_module delete_module kexec_load kexec_file_load reboot ioperm iopl acct swapon swapoff
      quotactl quotactl_fd syslog vhangup sethostname setdomainname settimeofday clock_settime clock_adjtime adjtimex
      mount umount move_mount mount_setattr open_tree open_tree_attr fsopen fsconfig fsmount fspick pivot_root chroot
      fchroot`,
  }),
];

export const NOT_JUDGED = [
  row('Asking about a file or process', {
    otherHooks: `inode_getattr inode_readlink inode_getxattr inode_listxattr inode_get_acl inode_getsecurity
      inode_listsecurity inode_file_getattr sb_statfs capget task_getpgid task_getsid task_getioprio task_getscheduler socket_getsockname
      socket_getpeername socket_getsockopt socket_getpeersec_stream socket_getpeersec_dgram`,
    calls: `newstat newlstat newfstat newfstatat statx statfs fstatfs ustat access faccessat faccessat2 readlink
      readlinkat getxattr lgetxattr fgetxattr listxattr llistxattr flistxattr name_to_handle_at lookup_dcookie chdir
      fchdir getcwd listmount statmount cachestat mincore capget getpgid getsid getpriority ioprio_get pidfd_open
      sched_getaffinity sched_getattr sched_getparam sched_getscheduler sched_rr_get_interval getsockname getpeername
      getsockopt getxattrat listxattrat file_getattr listns STATX GETXATTR FGETXATTR`,
  }),
  row('Locks, caches and closing', {
    otherHooks: 'file_lock file_release socket_shutdown',
    calls: `flock lseek fadvise64 readahead fsync fdatasync sync syncfs sync_file_range shutdown close close_range
      FADVISE FSYNC SYNC_FILE_RANGE SHUTDOWN CLOSE`,
  }),
  row('Memory that is already mapped', {
    otherHooks: 'file_mprotect',
    calls: 'mprotect pkey_mprotect mremap msync',
  }),
  row('Moving data between pipes', { calls: 'tee vmsplice TEE' }),
  row('Message queues, shared memory and keys', {
    otherHooks: `ipc_permission msg_queue_associate msg_queue_msgctl msg_queue_msgrcv msg_queue_msgsnd sem_associate
      sem_semctl sem_semop shm_associate shm_shmat shm_shmctl key_permission key_post_create_or_update
      binder_set_context_mgr binder_transaction binder_transfer_binder binder_transfer_file`,
    calls: `msgget msgctl msgsnd msgrcv semget semctl semop semtimedop shmget shmctl shmat shmdt mq_timedsend
      mq_timedreceive mq_notify mq_getsetattr add_key request_key keyctl`,
  }),
];

/** These reach no file, packet or other process. */
export const HARMLESS = row('', {
  otherHooks: `mmap_addr vm_enough_memory task_prctl task_setpgid getprocattr setprocattr getselfattr setselfattr uring_allowed`,
  calls: `alarm arch_prctl brk clock_getres clock_gettime clock_nanosleep dup dup2 dup3 epoll_create epoll_create1
    epoll_ctl epoll_pwait epoll_pwait2 epoll_wait eventfd eventfd2 exit exit_group fanotify_init futex futex_requeue
    futex_wait futex_waitv futex_wake get_mempolicy getcpu getegid geteuid getgid getgroups getitimer getpgrp getpid
    getppid getrandom getresgid getresuid getrlimit getrusage gettid gettimeofday getuid inotify_init inotify_init1
    inotify_rm_watch io_cancel io_destroy io_getevents io_pgetevents io_setup io_uring_enter io_uring_register
    io_uring_setup landlock_add_rule landlock_create_ruleset landlock_restrict_self lsm_get_self_attr lsm_list_modules
    lsm_set_self_attr map_shadow_stack mbind membarrier memfd_create memfd_secret mlock mlock2 mlockall modify_ldt mseal
    munlock munlockall munmap nanosleep newuname ni_syscall pause personality pipe pipe2 pkey_alloc pkey_free poll ppoll
    prctl process_mrelease pselect6 restart_syscall rseq rt_sigaction rt_sigpending rt_sigprocmask rt_sigreturn
    rt_sigsuspend rt_sigtimedwait sched_get_priority_max sched_get_priority_min sched_yield seccomp select set_mempolicy
    set_mempolicy_home_node set_robust_list set_tid_address setitimer setpgid setsid sigaltstack signalfd signalfd4
    sysfs sysinfo time timer_create timer_delete timer_getoverrun timer_gettime timer_settime timerfd_create
    timerfd_gettime timerfd_settime times umask uprobe uretprobe userfaultfd wait4 waitid rseq_slice_yield
    NOP ASYNC_CANCEL EPOLL_CTL FILES_UPDATE FIXED_FD_INSTALL FUTEX_WAIT FUTEX_WAITV FUTEX_WAKE LINK_TIMEOUT MSG_RING
    POLL_ADD POLL_REMOVE PROVIDE_BUFFERS REMOVE_BUFFERS TIMEOUT TIMEOUT_REMOVE WAITID EPOLL_WAIT NOP128 PIPE`,
});

/** Hooks with which a security module keeps labels of its own. They stand for no action of a program. */
export const LABELLING = new RegExp(
  words(`(^|_)(alloc|free)(_|$) secid secctx lsmprop secmark ^audit_rule_ init_security mnt_opts ^fs_context_ clone integrity
    ^cred_ ^(kernel|dentry)_(act|create_files)_as$ ^sb_(delete|eat_lsm_opts|kern_mount|show_options)$ ^xfrm_.*_delete_
    ^(d_instantiate|initramfs_populated|ismaclabel|key_getsecurity|req_classify_flow|sock_graft|task_to_inode)$
    ^xfrm_decode_session$`).join('|'),
);
