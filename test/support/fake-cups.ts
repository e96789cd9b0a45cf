// cupsd in memory. The lab's resources suite checks the same things against the real one.
import { dirname, join } from 'node:path';
import { watchAccessLog } from '../../daemon/printing/access-log.js';

const STOCK = 'Listen localhost:631\n<Policy default>\n  <Limit All>\n    Order deny,allow\n  </Limit>\n</Policy>\n';

export class FakeCups {
  running = false;
  text = STOCK;
  all = [];
  /** Gives the access that is kept, or throws. */
  vet = (_, access) => access;

  constructor(
    readonly socket: string,
    readonly log = join(dirname(socket), 'access_log'),
  ) {}

  add(name, device, more = {}) {
    this.running = true;
    this.all.push({ name, device, access: { policy: 'default', list: 'deny', users: [] }, ...more });
  }

  get = (name) => this.all.find((queue) => queue.name === name);
  queues = async () => (this.running ? structuredClone(this.all) : undefined);
  configuration = async () => this.text;
  configure = async (text) => void (this.text = text);
  admitsTemporaryQueues = async () => !this.text.includes('<Limit CUPS-Create-Local-Printer>');

  onRefusal = (listener) => watchAccessLog(this.log, listener);

  async setAccess({ name }, access) {
    if (!this.text.includes(`<Policy ${access.policy}>`)) throw new Error('Unknown printer-op-policy');
    this.get(name).access = this.vet(name, access);
  }

  /** cupsd looks at the first 32 bytes of a name, up to an "@", in either case. */
  admits(name, user) {
    const { list, users } = this.get(name).access;
    const [seen] = Buffer.from(user).subarray(0, 32).toString().toLowerCase().split('@');
    return users.length === 0 || users.some((each) => each.toLowerCase() === seen) === (list === 'allow');
  }
}
