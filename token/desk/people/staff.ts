/** The desk's staff list: who is expected, under what full name and in which role. It is not signed, and grants nothing. */
import { existsSync } from 'node:fs';
import { readInput, writePublic } from '../../files/index.js';
import { DeskError } from '../errors.js';
import type { Desk } from '../folder.js';

export interface StaffMember {
  readonly user: string;
  readonly name?: string;
  readonly role?: string;
}

const VERSION = 1;

const isMember = ({ user, name = '', role = '' }: StaffMember): boolean =>
  [user, name, role].every((value) => typeof value === 'string');

export function readStaff(desk: Desk): Map<string, StaffMember> {
  const path = desk.path('staff.json');
  if (!existsSync(path)) return new Map();
  const text = readInput(path).toString();
  let version: unknown;
  try {
    const list = JSON.parse(text) as { version: unknown; people: StaffMember[] };
    version = list.version;
    if (version === VERSION && list.people.every(isMember))
      return new Map(list.people.map((member) => [member.user, member]));
  } catch {
    // Reported below.
  }
  const fault = typeof version === 'number' && version > VERSION ? 'was written by a newer PULSE' : 'is damaged';
  throw new DeskError('damaged-record', `${path} ${fault}`, 'Move it away, and import the staff list again.');
}

function writeStaff(desk: Desk, staff: Map<string, StaffMember>): void {
  void desk.trust;
  writePublic(
    desk.path('staff.json'),
    `${JSON.stringify({ version: VERSION, people: [...staff.values()] }, null, 1)}\n`,
  );
}

/** Nobody is removed, and a value that the new list lacks is kept. */
export function addStaff(desk: Desk, people: readonly StaffMember[]): { added: number; changed: number } {
  const staff = readStaff(desk);
  let [added, changed] = [0, 0];
  for (const { user, name, role } of people) {
    const old = staff.get(user);
    const member = { user, name: name ?? old?.name, role: role ?? old?.role };
    if (!old) added++;
    else if (old.name !== member.name || old.role !== member.role) changed++;
    staff.set(user, member);
  }
  writeStaff(desk, staff);
  return { added, changed };
}

export function removeStaff(desk: Desk, user: string): void {
  const staff = readStaff(desk);
  if (staff.delete(user)) writeStaff(desk, staff);
}
