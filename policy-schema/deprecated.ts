/** Names that an earlier release exported. They stay, so that programs written against it keep working. */
import type { Issuer } from './signed/sign.js';
import type { ExpectedHolder } from './signed/verify.js';
import type { SiteSettings } from './rules.js';

export { PulseError, UsageError } from '../common/index.js';

export {
  /** @deprecated It serves PULSE's own services, and has nothing to do with policies. */
  collectGarbageEarly,
  counted,
  makePublicFolder,
  messageOf,
  print,
  printable,
  printJson,
  runCommand,
  tell,
  writeDurably,
} from '../common/index.js';

export {
  /** @deprecated Use `hasTypo`. */
  hasTypo as hasSlip,
} from './language/typos.js';

/** @deprecated Use `SiteSettings`. */
export type Terrain = SiteSettings;
/** @deprecated Use `ExpectedHolder`. */
export type Holder = ExpectedHolder;
/** @deprecated Use `Issuer`. */
export type Authority = Issuer;
