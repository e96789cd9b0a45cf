// The ways in which the firmware of real tokens differs.

export interface Traits {
  /** FIDO2 offers the hmac-secret extension. */
  hmacSecret: boolean;
  /** PIV allows key agreement in every slot, where SP 800-73 allows it only in 9D and the retired slots. */
  agreementInAnySlot: boolean;
}

export const defaultTraits: Traits = {
  hmacSecret: true,
  agreementInAnySlot: true,
};
