// SPDX-License-Identifier: GPL-2.0-or-later
/* The generic netlink family through which the one listener answers. */
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/notifier.h>
#include <net/genetlink.h>

#include "pulsek_netlink.h"
#include "questions.h"

/*
 * A closing socket gives up its port before we hear of it, so the port alone could name a successor. The socket's
 * address cannot: it is freed only after the notifier has run. It is only compared, so no reference is held.
 */
static DEFINE_MUTEX(listener_lock);
static const struct sock *listener;
static u32 listener_port;

static int handle_listen(struct sk_buff *skb, struct genl_info *info)
{
	int err = 0;

	mutex_lock(&listener_lock);
	if (!listener) {
		listener = NETLINK_CB(skb).sk;
		listener_port = info->snd_portid;
		pulsek_questions_unblock(PULSEK_NO_LISTENER);
	} else if (listener != NETLINK_CB(skb).sk) {
		GENL_SET_ERR_MSG(info, "another socket is listening");
		err = -EBUSY;
	}
	mutex_unlock(&listener_lock);
	return err;
}

static int handle_answer(struct sk_buff *skb, struct genl_info *info)
{
	const struct nlattr *ticket = info->attrs[PULSEK_ATTR_TICKET];
	const struct nlattr *allow = info->attrs[PULSEK_ATTR_ALLOW];
	int err;

	mutex_lock(&listener_lock);
	if (!listener || listener != NETLINK_CB(skb).sk) {
		GENL_SET_ERR_MSG(info, "only the listener may answer");
		err = -EPERM;
	} else if (!ticket || !allow) {
		GENL_SET_ERR_MSG(info, "an answer needs a ticket and a verdict");
		err = -EINVAL;
	} else {
		err = pulsek_question_answer(nla_get_u64(ticket), nla_get_u8(allow));
	}
	mutex_unlock(&listener_lock);
	return err;
}

static int socket_released(struct notifier_block *block, unsigned long event, void *data)
{
	const struct netlink_notify *closed = data;

	if (event != NETLINK_URELEASE || closed->protocol != NETLINK_GENERIC || !net_eq(closed->net, &init_net))
		return NOTIFY_DONE;

	mutex_lock(&listener_lock);
	if (listener && closed->portid == listener_port) {
		listener = NULL;
		pulsek_questions_block(PULSEK_NO_LISTENER);
	}
	mutex_unlock(&listener_lock);
	return NOTIFY_OK;
}

static struct notifier_block release_notifier = { .notifier_call = socket_released };

static const struct nla_policy answer_policy[PULSEK_ATTR_MAX + 1] = {
	[PULSEK_ATTR_TICKET] = { .type = NLA_U64 },
	[PULSEK_ATTR_ALLOW] = NLA_POLICY_MAX(NLA_U8, 1),
};

static const struct genl_ops operations[] = {
	{
		.cmd = PULSEK_CMD_LISTEN,
		.flags = GENL_ADMIN_PERM,
		.doit = handle_listen,
	},
	{
		.cmd = PULSEK_CMD_ANSWER,
		.flags = GENL_ADMIN_PERM,
		.doit = handle_answer,
		.policy = answer_policy,
		.maxattr = PULSEK_ATTR_MAX,
	},
};

/* Without netnsok, the family exists in the initial network namespace only. */
static struct genl_family family __ro_after_init = {
	.name = PULSEK_GENL_NAME,
	.version = PULSEK_GENL_VERSION,
	.module = THIS_MODULE,
	.parallel_ops = true,
	.ops = operations,
	.n_ops = ARRAY_SIZE(operations),
};

int __init pulsek_netlink_init(void)
{
	int err = netlink_register_notifier(&release_notifier);

	if (err)
		return err;
	err = genl_register_family(&family);
	if (err)
		netlink_unregister_notifier(&release_notifier);
	return err;
}

void pulsek_netlink_exit(void)
{
	genl_unregister_family(&family);
	netlink_unregister_notifier(&release_notifier);
}
