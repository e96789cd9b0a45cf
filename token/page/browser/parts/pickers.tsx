/** Choosing among the tokens that are plugged in. Each hook gives its fields, its value, and what is still missing. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { ShownToken } from '../../state.js';
import { useChoice, useDesk, useQuery } from '../hooks.js';
import { deviceName } from '../words.js';
import { Check, type Options, Select, TextField } from './fields.js';

export interface Picked<Value> {
  readonly fields: JSX.Element;
  readonly value: Value;
  readonly missing?: string;
}

interface SignerWanted {
  /** Whom it is for. Their own token is not offered. */
  readonly user?: string;
  /** Who has signed already, in words. */
  readonly besides?: string;
  readonly mayBeTwo?: boolean;
  readonly root?: 'first' | 'never';
}

export function useSigner({ user, besides, mayBeTwo, root }: SignerWanted): Picked<{ first: string; second?: string }> {
  const { tokens, organisation } = useDesk();
  const officers: Options = tokens
    .filter((token) => token.appointment?.status === 'valid' && ![user, besides?.split(',')[0]].includes(token.user))
    .map((token) => [token.device.id, `${token.user} (${deviceName(token.device)})`]);
  const hasRoot = root !== 'never' && (organisation?.hasRootKey || tokens.some(({ isRoot }) => isRoot));
  const asRoot: Options = hasRoot
    ? [['root', organisation?.hasRootKey ? 'The root, with its key file' : 'The root token']]
    : [];
  const options = root === 'first' ? [...asRoot, ...officers] : [...officers, ...asRoot];
  const [first, chooseFirst] = useChoice(
    options.map(([id]) => id),
    options[0]?.[0],
  );
  const others = mayBeTwo && first !== 'root' ? officers.filter(([id]) => id !== first) : [];
  const [second, chooseSecond] = useChoice(
    others.map(([id]) => id),
    undefined,
  );
  const fields = (
    <>
      <Select
        label="Signed by"
        value={first}
        options={options}
        onChoose={chooseFirst}
        placeholder="No officer's token is plugged in"
      />
      {others.length > 0 && (
        <Select
          label="Second signer"
          hint="Only for what takes two officers."
          value={second}
          options={[['', 'Nobody'], ...others]}
          onChoose={chooseSecond}
        />
      )}
    </>
  );
  const wanted = root === 'first' ? "the root token, or an officer's" : "an officer's token";
  return { fields, value: { first: first ?? '', second }, missing: first ? undefined : `Plug in ${wanted}.` };
}

/** A token that is someone's is offered, but never chosen for the person unless it is `isSpare`. */
export function useNewToken(
  preferred: string | undefined,
  listsMakers: boolean,
  isSpare: (token: ShownToken) => boolean = () => false,
): Picked<{ device: string; unattested: boolean }> {
  const usable = useDesk().tokens.filter(({ isRoot, application }) => !isRoot && application);
  const blank = usable.filter(({ user, problem }) => !user && !problem);
  const suggested = usable.find(({ device }) => device.id === preferred) ?? usable.find(isSpare) ?? blank[0];
  const [device, choose] = useChoice(
    usable.map((token) => token.device.id),
    suggested?.device.id,
  );
  const [unattested, waive] = useState(false);
  const state = (token: ShownToken): string =>
    blank.includes(token) ? 'New' : token.isLoaner ? 'Loaner' : `${token.user ?? 'Someone'}'s now`;
  const options: Options = usable.map((token) => [token.device.id, `${state(token)}: ${deviceName(token.device)}`]);
  const fields = (
    <>
      <Select
        label="Token"
        value={device}
        options={options}
        onChoose={choose}
        placeholder="No new token is plugged in"
      />
      {!listsMakers && <Waiver checked={unattested} onCheck={waive} />}
    </>
  );
  return {
    fields,
    value: { device: device ?? '', unattested: unattested && !listsMakers },
    missing: device ? undefined : 'Plug in a new token.',
  };
}

function Waiver(props: { checked: boolean; onCheck(checked: boolean): void }): JSX.Element {
  return (
    <Check required {...props}>
      The site lists no token makers. I accept this token without its maker's proof that the key cannot be copied.
    </Check>
  );
}

export function KeyIdField({
  user,
  value,
  onText,
}: {
  user: string;
  value: string;
  onText(value: string): void;
}): JSX.Element {
  const hint = `This desk does not know the key. Anyone can make a file in any name, so have ${user} read you its id, by telephone for instance.`;
  return <TextField label="Key id, as you heard it" hint={hint} required value={value} onText={onText} />;
}

interface Holder {
  user: string;
  device?: string;
  request?: string;
  keyId?: string;
  unattested?: boolean;
  tokenless?: boolean;
}

/** Where the result goes: to the person's token if it is here, and otherwise into a file. */
export function useHolder(user: string, request: string | undefined, mayLackToken = false): Picked<Holder> {
  const { tokens, organisation } = useDesk();
  const asked = useQuery('waiting', request === undefined ? undefined : {}).data?.find(({ id }) => id === request);
  const keyIds = useQuery('person', { user }).data?.keyIds ?? [];
  const [heard, setHeard] = useState('');
  const [unattested, waive] = useState(false);
  const here = tokens.filter((token) => token.user === user && !token.isLoaner);
  const options: Options = [
    ...here.map(({ device }) => [`device ${device.id}`, `Their token (${deviceName(device)})`] as const),
    ...keyIds.map(
      (id) =>
        [`key ${id}`, `A file to send them${keyIds.length > 1 ? `, for the key ${id.slice(0, 8)}…` : ''}`] as const,
    ),
    ...(mayLackToken && organisation?.allowsPasswords
      ? [['directory alone', 'The directory: they log in by password'] as const]
      : []),
  ];
  const [chosen = '', choose] = useChoice(
    options.map(([value]) => value),
    options[0]?.[0],
  );
  if (request !== undefined) {
    const isNew = asked?.isKnownKey === false;
    const fields = (
      <>
        {isNew && <KeyIdField user={user} value={heard} onText={setHeard} />}
        {isNew && !organisation?.listsMakers && <Waiver checked={unattested} onCheck={waive} />}
      </>
    );
    return { fields, value: { user, request, ...(isNew && { keyId: heard, unattested }) } };
  }
  const [, how, id] = /^(\w+) (.*)$/.exec(chosen) ?? [];
  return {
    fields: (
      <Select
        label="Write it to"
        value={chosen}
        options={options}
        onChoose={choose}
        placeholder="They have no token yet"
      />
    ),
    value: how === 'device' ? { user, device: id } : how === 'key' ? { user, keyId: id } : { user, tokenless: true },
    missing: chosen ? undefined : 'Enrol a token for them first.',
  };
}

/** A number of days that may be left empty. */
export function useDays(label: string, hint: string): Picked<number | undefined> {
  const [text, setText] = useState('');
  return {
    fields: <TextField label={label} hint={hint} type="number" min={1} max={36500} value={text} onText={setText} />,
    value: text ? Number(text) : undefined,
  };
}
