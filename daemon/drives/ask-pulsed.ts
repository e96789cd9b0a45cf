/** polkit runs this with a user, a device and some events. It exits 0 only if pulsed allows them all. */
import { connect, type Params } from '../client/index.js';

const [user = '', device = '', ...events] = process.argv.slice(2);
const pulsed = await connect({ name: 'polkit', reconnect: false, timeoutMs: 8000 });
const allowed = await pulsed.call('drives.check', { user, device, events } as Params<'drives.check'>);
process.exit(allowed ? 0 : 1);
