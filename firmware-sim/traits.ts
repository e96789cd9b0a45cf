// The ways in which the firmware of real tokens differs. models.ts says which model has which, and on what evidence.

export const defaultTraits = {
  /** The version that it reports. From 5.7 on, a reset gives an AES management key. */
  firmware: '5.7.2',
  /** Its attestations lead to the root through two intermediates that it does not carry. */
  intermediates: false,
  /** It refuses a PIN that is one character repeated, or a well-known one. */
  pinComplexity: false,

  /** FIDO2 offers the hmac-secret extension. */
  hmacSecret: true,
  largeBlobs: true,
  credentialManagement: true,
  maxCredentials: 100,
  minPinLength: 6,
  /** The lowest credProtect level that it gives a credential, whatever was asked. */
  minProtection: 1,
  /** An assertion with no touch gives the largeBlobKey. */
  silentBlobKey: true,
  /** It answers 0x27 in place of 0x2F when nobody presses it. */
  deniesWithoutTouch: false,
  fingerSamples: 3,

  /** PIV has GET VERSION, SET MANAGEMENT KEY and Yubico's other commands, as far as the next traits allow. */
  yubicoCommands: true,
  metadata: true,
  /** GET METADATA succeeds with no data. */
  blankMetadata: false,
  /** GET METADATA describes a slot that has no key. */
  emptySlotMetadata: false,
  attestation: true,
  deleteKey: true,
  /** It gives a key the PIN policy that was asked for, and not always the slot's own. */
  pinPolicies: true,
  lastRetiredSlot: 0x95,
  /** It allows key agreement in every slot, where SP 800-73 allows it only in 9D and the retired slots. */
  agreementInAnySlot: true,
  /** Selecting PIV again forgets the PIN. */
  selectLogsOut: false,
  /** After a chained command that it refused, it refuses the next PUT DATA too. */
  keepsRefusedChain: false,
  /** It answers 6Cxx when a command without data asks for more bytes than there are. */
  exactLength: false,
  /** It answers as Nitrokey's applet does: 6300 for a wrong PIN in a change, 6985 for an empty slot, and so on. */
  nitrokeyStatuses: false,
  /** With a sensor: it reports a PUK with no tries even when it has no FIDO2, as a Bio with FIDO2 switched off. */
  emptyPuk: false,
  /** With a sensor: PIV goes on calling the PIN the factory's after it was set. */
  staleFactoryFlag: false,
  /** A finger opens the objects that are behind the PIN. */
  fingerOpensObjects: true,
  /** A match that gives a temporary PIN also opens a key by itself. */
  matchOpensKey: true,

  /** For this long after a HID request, the card makes its host wait. */
  interfaceSwitchMs: 0,
  /** It fails the command in that time instead. */
  interfaceSwitchFails: false,
  usbProduct: 0x0001,
  /** Its reader has interface class FF. */
  vendorClass: false,
  /** Its reader wants the host to choose the voltage, and its card answers only at 3 V. */
  manualVoltage: false,
  maxCcidMessage: 3072,
};

export type Traits = typeof defaultTraits;

export const traitsOf = (state: { traits?: Partial<Traits> }): Traits => ({ ...defaultTraits, ...state.traits });

export const versionOf = ({ firmware }: Traits): Buffer => Buffer.from(firmware.split('.').map(Number));

export const isAtLeast = (traits: Traits, major: number, minor: number): boolean =>
  versionOf(traits).compare(Buffer.of(major, minor)) >= 0;

const ranges: Partial<Record<keyof Traits, [least: number, most: number]>> = {
  minPinLength: [4, 63],
  minProtection: [1, 3],
  fingerSamples: [1, 64],
  lastRetiredSlot: [0x81, 0x95],
  maxCcidMessage: [64, 3072],
};

/** What is wrong with a trait's name or value, if anything. */
export function traitProblem(name: string, value: unknown): string | undefined {
  if (!Object.hasOwn(defaultTraits, name)) return `there is no trait ${name}`;
  const kind = typeof defaultTraits[name as keyof Traits];
  if (kind === 'boolean') return typeof value === kind ? undefined : `${name} must be true or false`;
  if (kind === 'string')
    return typeof value === kind && /^\d\.\d\.\d$/.test(`${value}`) ? undefined : `${name} must be like 5.7.2`;
  const [least, most] = ranges[name as keyof Traits] ?? [0, 0xffff];
  const fits = typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
  return fits ? undefined : `${name} must be ${least} to ${most}`;
}

const wellKnownPins = ['123456', '123123', '654321', '123321', '112233', '121212', '12345678', 'password', 'abc123'];

export const isTooSimple = (traits: Traits, pin: Buffer): boolean =>
  traits.pinComplexity && (new Set(pin).size === 1 || wellKnownPins.includes(pin.toString()));
