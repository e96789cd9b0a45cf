/** Where signed bytes meet the policy language. */
export interface SiteDocument {
  readonly organisation: string;
  readonly serial: number;
}
export type PolicyDocument = object;

export const siteDocument = (data: unknown): SiteDocument => data as SiteDocument;
export const policyDocument: (data: unknown, site: SiteDocument) => PolicyDocument = (data) => data as PolicyDocument;
export const beyondCeiling: (policy: PolicyDocument, ceiling: unknown, site: SiteDocument) => string | undefined = () =>
  'ceilings cannot be compared';
