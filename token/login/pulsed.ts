import type { Client } from '../../daemon/client/index.js';

/** The name under which the token plug-in connects to pulsed. It also tags the plug-in's grants, as their `data`. */
export const PLUGIN_NAME = 'pulse-token';

/** The part of pulsed's client library that the plug-in uses. */
export type PulsedClient = Pick<Client, 'call' | 'on'>;
