/**
 * Holds pulsek's programs against a kernel's BTF. The verifier would accept a program that takes one argument for
 * another, or that probes a field whose type has changed, and pulsek would then decide by the wrong bytes.
 */
import { assumptionsOf, type FieldUse, type Program } from './object.js';
import { Btf } from './types.js';

export interface Fit {
  /** What the kernel lacks, each as a phrase such as "the field mount.mnt_ns". */
  readonly missing: readonly string[];
  /** The programs that are for other kernels. */
  readonly unused: ReadonlySet<string>;
}

/** Build options, each with a function that it brings. */
const OPTIONS = {
  CONFIG_BPF_LSM: 'bpf_lsm_file_open',
  CONFIG_SECURITY_NETWORK: 'security_socket_connect',
  CONFIG_CGROUP_BPF: '__cgroup_bpf_run_filter_skb',
  CONFIG_AUDIT: 'audit_set_loginuid',
};

/** Hooks that came with a feature, each with a function of that feature. A kernel that has the one needs the other. */
const LATER_HOOKS: Readonly<Record<string, string>> = {
  bpf_lsm_inode_set_acl: 'vfs_set_acl',
  bpf_lsm_inode_remove_acl: 'vfs_remove_acl',
  bpf_lsm_inode_file_setattr: '__x64_sys_file_setattr',
  bpf_lsm_file_ioctl_compat: 'security_file_ioctl_compat',
  bpf_lsm_uring_cmd: 'io_uring_cmd',
};

const FIELD_OPTIONS: Readonly<Record<string, string>> = { skc_v6_daddr: 'CONFIG_IPV6' };

function groupBy<Item>(items: readonly Item[], keyOf: (item: Item) => string): Item[][] {
  const groups = new Map<string, Item[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return [...groups.values()];
}

/** pulsek writes `void *` for a pointer that it does not follow. */
function accepts(ours: string, theirs: string | undefined): boolean {
  return ours === theirs || (ours === 'void *' && theirs?.endsWith('*') === true);
}

function checkPrograms(programs: readonly Program[], kernel: Btf): Fit {
  const names = [...programs.map(({ target }) => target), ...Object.values({ ...OPTIONS, ...LATER_HOOKS })];
  const functions = kernel.find('function', names);
  const idOf = (name: string): number | undefined => functions.get(name)?.[0];
  const missing = Object.entries(OPTIONS).flatMap(([option, name]) => (idOf(name) ? [] : option));
  const unused = new Set<string>();
  if (missing.length > 0) return { missing, unused };

  // Where a hook's arguments have changed, there is a program for each form.
  for (const forms of groupBy(programs, ({ target }) => target)) {
    const [{ target, isHook }] = forms as [Program];
    const [id, feature] = [idOf(target), LATER_HOOKS[target]];
    const given = id === undefined ? [] : kernel.members(kernel.target(id)).map(({ type }) => kernel.describe(type));
    const fitting = id && forms.find((form) => form.arguments.every((type, at) => accepts(type, given[at])));
    for (const form of forms) if (form !== fitting) unused.add(form.name);

    const what = isHook ? `the LSM hook ${target.replace('bpf_lsm_', '')}` : `the function ${target}`;
    if (id && !fitting) missing.push(`a form of ${what} that PULSE knows (it takes ${given.join(', ')})`);
    if (!id && (feature === undefined || idOf(feature))) missing.push(what);
  }
  return { missing, unused };
}

function missingFields(fields: readonly FieldUse[], kernel: Btf): string[] {
  const nameOf = ({ struct }: FieldUse): string => struct.replace(/___.*/, '');
  const structs = kernel.find('struct', fields.map(nameOf));
  const isPresent = (use: FieldUse): boolean =>
    (structs.get(nameOf(use)) ?? []).some((struct) => {
      let [type, isBitfield]: [number | undefined, boolean] = [struct, false];
      for (const name of use.path) ({ type, isBitfield = false } = (type && kernel.field(type, name)) || {});
      if (type === undefined) return false;
      return use.isBitfield || (!isBitfield && accepts(use.type, kernel.describe(type)));
    });
  const describe = (use: FieldUse): string =>
    FIELD_OPTIONS[use.path.at(-1) ?? ''] ?? `the field ${[nameOf(use), ...use.path].join('.')} (${use.type})`;

  const isWithin = (use: FieldUse, outer: FieldUse): boolean =>
    use.struct === outer.struct && use.path.join('.').startsWith(`${outer.path.join('.')}.`);

  const versionOf = ({ struct }: FieldUse): string => struct.split('___')[1] ?? '';
  const topicOf = (use: FieldUse): string => versionOf(use).replace(/_(since|until)_.*/, '');
  const required = fields.filter((use) => versionOf(use) !== 'optional');
  return groupBy(required, topicOf).flatMap((topic) => {
    const lacks = groupBy(topic, versionOf).map((version) => version.filter((use) => !isPresent(use)));
    const nearest = lacks.reduce((fewest, each) => (each.length < fewest.length ? each : fewest));
    return nearest.filter((use) => !nearest.some((outer) => isWithin(use, outer))).map(describe);
  });
}

/** `object` is one of pulsek's compiled objects. */
export function fitOf(object: Buffer, kernelTypes: Buffer): Fit {
  const { programs, fields } = assumptionsOf(object);
  const kernel = new Btf(kernelTypes);
  const { missing, unused } = checkPrograms(programs, kernel);
  const lacksOption = missing.some((phrase) => phrase in OPTIONS);
  return { missing: [...new Set([...missing, ...(lacksOption ? [] : missingFields(fields, kernel))])], unused };
}

/** One sentence, with no full stop. Nothing if the kernel lacks nothing. */
export function describeMissing(release: string, { missing }: Fit): string | undefined {
  if (missing.length === 0) return undefined;
  const named = missing.length > 4 ? [...missing.slice(0, 3), `${missing.length - 3} more things`] : missing;
  return `PULSE cannot enforce on Linux ${release}, which lacks ${new Intl.ListFormat('en-GB').format(named)}`;
}
