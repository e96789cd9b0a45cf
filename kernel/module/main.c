// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * pulsek.ko does the one thing that BPF cannot: it puts a thread to sleep until user space answers.
 * It knows nothing of policy. pulsek_netlink.h has the contract.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/bpf.h>
#include <linux/btf.h>
#include <linux/btf_ids.h>
#include <linux/module.h>
#include <linux/suspend.h>

#include "questions.h"

/* Linux 6.1 has neither. */
#ifndef __bpf_kfunc
#define __bpf_kfunc __used noinline
#endif
#ifndef BTF_KFUNCS_START
#define BTF_KFUNCS_START BTF_SET8_START
#define BTF_KFUNCS_END BTF_SET8_END
#endif

s64 pulsek_ask_open(u32 uid);
int pulsek_ask_wait(s64 ticket, u32 timeout_ms);

__bpf_kfunc s64 pulsek_ask_open(u32 uid)
{
	return pulsek_question_open(uid);
}

__bpf_kfunc int pulsek_ask_wait(s64 ticket, u32 timeout_ms)
{
	return pulsek_question_wait(ticket, timeout_ms);
}

BTF_KFUNCS_START(kfunc_ids)
BTF_ID_FLAGS(func, pulsek_ask_open, KF_SLEEPABLE)
BTF_ID_FLAGS(func, pulsek_ask_wait, KF_SLEEPABLE)
BTF_KFUNCS_END(kfunc_ids)

static const struct btf_kfunc_id_set kfuncs = {
	.owner = THIS_MODULE,
	.set = &kfunc_ids,
};

/*
 * A waiter must not be frozen where it sleeps. It is inside a BPF program and so pinned to its CPU, and taking that
 * CPU offline for a suspend would wait for it for ever. Deny instead, so that it freezes on its way to user space.
 */
static int power_changing(struct notifier_block *block, unsigned long event, void *unused)
{
	switch (event) {
	case PM_SUSPEND_PREPARE:
	case PM_HIBERNATION_PREPARE:
	case PM_RESTORE_PREPARE:
		pulsek_questions_block(PULSEK_SUSPENDING);
		break;
	case PM_POST_SUSPEND:
	case PM_POST_HIBERNATION:
	case PM_POST_RESTORE:
		pulsek_questions_unblock(PULSEK_SUSPENDING);
		break;
	}
	return NOTIFY_OK;
}

static struct notifier_block power_notifier = { .notifier_call = power_changing };

static int __init pulsek_init(void)
{
	int err;

	/* Registration would report success and offer nothing. */
	if (!kfunc_ids.cnt) {
		pr_err("built without BTF; build it with its own Makefile\n");
		return -ENOEXEC;
	}

	/* The set goes with the module's BTF, so there is nothing to undo. */
	err = register_btf_kfunc_id_set(BPF_PROG_TYPE_LSM, &kfuncs);
	if (err)
		return err;
	err = register_pm_notifier(&power_notifier);
	if (err)
		return err;
	err = pulsek_netlink_init();
	if (err)
		unregister_pm_notifier(&power_notifier);
	return err;
}

static void __exit pulsek_exit(void)
{
	pulsek_netlink_exit();
	unregister_pm_notifier(&power_notifier);
	pulsek_questions_exit();
}

module_init(pulsek_init);
module_exit(pulsek_exit);

MODULE_DESCRIPTION("Holds a thread while PULSE asks whether it may go on");
MODULE_LICENSE("GPL");
