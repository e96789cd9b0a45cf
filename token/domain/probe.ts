/** Asks a controller the time, as the workstation's own account. An answer shows that the join still holds. */
import { FleetError } from '../fleet/index.js';
import { text } from '../fleet/ldap-container.js';
import { askController, type DomainSite } from './controllers.js';

export interface ControllerProbe {
  readonly controller: string;
  /** How far this machine's clock is ahead of the controller's. It is negative if it is behind. */
  readonly aheadSeconds: number;
}

export function probeController(site: DomainSite): Promise<ControllerProbe> {
  return askController(site, async (client, { host: controller }) => {
    const { searchEntries } = await client.search('', { scope: 'base', attributes: ['currentTime'] });
    const written = text(searchEntries[0]?.currentTime) ?? '';
    const time = Date.parse(written.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d).*Z$/, '$1-$2-$3T$4:$5:$6Z'));
    if (Number.isNaN(time)) throw new FleetError('bad-reply', `${controller} does not tell the time`);
    return { controller, aheadSeconds: Math.trunc((Date.now() - time) / 1000) };
  });
}
