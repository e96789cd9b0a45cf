// Programs written against the first release import these names. Never remove one: leave a deprecated alias instead.
import { join } from 'node:path';
import t from 'tap';
import ts from 'typescript';
import { checkout } from '../../machine/host.js';

const RELEASED = [
  {
    library: 'pulse-mac/client',
    source: 'daemon/client/index.ts',
    values: `
      LEASE_MS LineReader PROTOCOL_VERSION PulseError SOCKET_PATH connect peerCredentials`,
    types: `
      Access AccessKind Answer Attempt AuditEvent Caller Citation Client ConnectOptions Credentials ErrorCode EventKind
      Explanation Grant GrantRequest Instant Lifetime LineReader Memory Method Methods Notice Notices Params Person
      PersonStatus PulseError Question QuestionHandler RememberedAnswer Reply ReportedKind Result RuleSetInfo SiteInfo
      Standing Status Subscription WrittenRule`,
  },
  {
    library: 'pulse-mac/policy-schema',
    source: 'policy-schema/index.ts',
    values: `
      CAPABILITIES FAMILIES LOOPBACK MAX_SIGNED_BYTES NEVER_INTERNET PolicyError PulseError RELYING_PARTY
      RELYING_PARTY_HASH SERIAL_LEAD SOCKET_TYPES TrustError UsageError WEEK admitRevocationList assertTestsPass
      beyondCeiling checkCeilings checkNotRevoked checkPolicy checkTokenNotRevoked collectGarbageEarly comparePolicies
      compileRules compileSite compileSiteRules contains counted covers decide describeAction describeMinute
      describeOrigin describeReason describeRule describeVerdict describeWindow embeddedRanges formatAddress
      formatDocument formatEndpoint formatProblem formatRange formatTime fromNow hasSlip hostNames isBeneath isInHome
      isInternet isOpaqueSocket isOpen isUserName judgedAddress keyId keySigner loginChallenge lookUpHosts
      makePublicFolder messageOf minuteOfWeek namesOpaqueSocket openWallet packWallet parseAddress parseRange pemBlocks
      policyDocument prepareAppointment preparePolicy prepareRevocations print printAction printJson printable
      publicKeyPem readChain readPolicy readPolicyClaims readPolicyFile readRevocationList readSite readSiteFile repeats
      runCommand signRequest signSite signedType signerName suggest tell toPublicKey toSeconds turningPoints
      validatePolicy validateRules validateSite verifyAppointment verifyPastPolicy verifyPolicy verifyRequest
      verifySignature verifySite windowsOf writeDurably`,
    types: `
      Action Address AppointmentClaims Attestation Authority CapabilityRule Chain Circumstances Comparison Decision
      Embedding EventName FileEvent FileRule Findings Holder Hosts Layer LayeredRule Loaded Mode NetworkEvent
      NetworkRule Origin Peer Period PolicyClaims PolicyDocument PolicyError PolicyErrorCode PortRange Prepared Problem
      Program Protocol PublicKey PulseError Range RequestClaims Resource RevocationClaims RevocationList Rule
      RuleOptions RuleSet Scope Signature SignedPolicy Signer Site SiteDocument SocketRule Source Terrain Trust
      TrustError TrustErrorCode UsageError Verdict VerifiedPolicy Wallet Window WrittenAction WrittenResource
      WrittenRule WrittenTest`,
  },
];

/** Types leave no trace at run time, so the compiler is asked. It only binds names, and checks nothing. */
function exportedTypes(file: string) {
  const program = ts.createProgram([file], { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  const isType = (symbol: ts.Symbol) => {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    return Boolean(target.flags & ts.SymbolFlags.Type);
  };
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  return exported.filter(isType).map(({ name }) => name);
}

const missing = (names: string, exported: string[]) => names.match(/\w+/g).filter((name) => !exported.includes(name));

for (const { library, source, values, types } of RELEASED) {
  t.test(`${library} exports every name that the first release did`, async (t) => {
    t.strictSame(missing(values, Object.keys(await import(library))), [], 'values');
    t.strictSame(missing(types, exportedTypes(join(checkout, source))), [], 'types');
  });
}
