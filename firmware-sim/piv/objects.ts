// GET DATA and PUT DATA.
import { empty, hex } from '../bytes.js';
import type { PivState } from '../state.js';
import { tlv } from '../tlv.js';
import type { Traits } from '../traits.js';
import { fields, refuse, sw, type Apdu } from './apdu.js';

const largestObject = 3052;
const totalRoom = 51_200;
const discovery = hex('7e12 4f0b a000000308000010000100 5f2f02 4000');
const attestationCertificate = '5fff01';
const firstRetiredCertificate = 0x5fc10d;
const behindPin = ['5fc103', '5fc108', '5fc109', '5fc121'];

function addressed({ p1, p2, data }: Apdu): { id: string; value: Buffer | undefined } {
  if (p1 !== 0x3f || p2 !== 0xff) refuse(sw.badParameters);
  const sent = fields(data);
  return { id: (sent.get(0x5c) ?? refuse(sw.badData)).toString('hex'), value: sent.get(0x53) };
}

export function getData(piv: PivState, apdu: Apdu, traits: Traits, holderVerified: boolean): Buffer {
  const { id } = addressed(apdu);
  if (id === '7e') return discovery;
  if (behindPin.includes(id) && !holderVerified) refuse(sw.notAuthenticated);
  const stored = piv.objects[id];
  if (stored !== undefined) return tlv(0x53, hex(stored));
  if (id !== attestationCertificate || !traits.attestation || !traits.yubicoCommands) refuse(sw.notFound);
  return tlv(0x53, tlv(0x70, hex(piv.attestation.certificate)), tlv(0x71, 0), tlv(0xfe));
}

/** An empty value deletes the object. */
export function putData(piv: PivState, apdu: Apdu, traits: Traits, storage: number): Buffer {
  const { id, value = refuse(sw.badData) } = addressed(apdu);
  if (!/^5f[0-9a-f]{4}$/.test(id)) refuse(sw.badData);
  if (!piv.privateObjects && (id < '5fc101' || id > '5fc123')) refuse(sw.unsupported);
  const retiredSlot = parseInt(id, 16) - firstRetiredCertificate + 0x82;
  if (retiredSlot > traits.lastRetiredSlot && retiredSlot <= 0x95) refuse(sw.unsupported);
  const others = Object.entries(piv.objects).filter(([other]) => other !== id);
  const used = others.reduce((sum, [, stored]) => sum + stored.length / 2, 0);
  if (value.length > Math.min(storage, largestObject, totalRoom - used)) refuse(sw.outOfMemory);
  piv.objects = Object.fromEntries(value.length > 0 ? [...others, [id, value.toString('hex')]] : others);
  return empty;
}
