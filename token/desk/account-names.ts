import { accountName } from '../../policy-schema/index.js';
import { type Desk, readTrust } from './folder.js';

/**
 * The name under which the desk signs for whoever an officer has typed. A spelling that is on record from before the
 * site named its domain is left as it is, so that its token can still be revoked.
 */
export function accountNameAt(desk: Desk, typed: string): string {
  const name = accountName(typed, desk.anyTrust()?.site.domain);
  if (name === typed || !readTrust(desk.folder)) return name;
  const isOnRecord = (user: string): boolean =>
    desk.records.find('enrolment', user).length + desk.records.find('policy', user).length > 0;
  return isOnRecord(typed) && !isOnRecord(name) ? typed : name;
}
