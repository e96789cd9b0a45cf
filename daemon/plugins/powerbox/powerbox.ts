/**
 * A powerbox: the person's choice in a file chooser is what gives a confined program the file.
 *
 * GTK and Qt ask for a chooser through the XDG desktop portal. The program has a bus of its own, on which the launcher
 * answers for the portal. The launcher has the desktop show its real chooser, adds the chosen file to the launch's
 * rules, and only then replies. Those rules are the user's own, so they cannot lift a denial in the person's policy.
 */
import { basename } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Variant } from '@jellybrick/dbus-next';
import { messageOf, tell } from '../../../common/index.js';
import type { WrittenRule } from '../../../policy-schema/index.js';
import { programName, withClient } from '../support.js';
import { ChooserService } from './chooser-service.js';
import { type ChosenAccess, ChosenFiles, type ChosenFilesSettings } from './chosen-files.js';
import { type Dialog, nothingChosen, type Options, type Response, RESPONSE, showDialog } from './portal.js';
import { type PrivateBus, startPrivateBus } from './private-bus.js';
import { SettingsRelay } from './settings-relay.js';

/** The button's label is not among these, since a program could call it "Cancel". */
const RELAYED_OPTIONS = ['modal', 'multiple', 'directory', 'filters', 'current_filter', 'choices'];
const RELAYED_RESULTS = ['current_filter', 'choices'];
const PURPOSES = { read: 'read', write: 'read and change', save: 'write' };

export interface PowerboxSettings extends ChosenFilesSettings {
  readonly program: string;
  /** To a file that is chosen for opening. */
  readonly access: 'read' | 'write';
  /** The desktop's session bus, and pulsed's socket, if they are not the usual ones. */
  readonly busAddress?: string;
  readonly socket?: string;
}

export class Powerbox {
  readonly #files: ChosenFiles;
  #service: ChooserService | undefined;
  #pid = 0;

  private constructor(
    private readonly settings: PowerboxSettings,
    private readonly bus: PrivateBus,
  ) {
    this.#files = new ChosenFiles(settings);
  }

  static async open(settings: PowerboxSettings): Promise<Powerbox> {
    const powerbox = new Powerbox(settings, await startPrivateBus(settings.scratch));
    try {
      powerbox.#service = await ChooserService.start(
        powerbox.bus.address,
        (...request) => powerbox.#choose(...request),
        new SettingsRelay(settings.busAddress),
      );
      return powerbox;
    } catch (error) {
      powerbox.finish();
      throw error;
    }
  }

  /** Makes the program's toolkit ask the portal, which it otherwise does only in a Flatpak or a snap. */
  get environment(): NodeJS.ProcessEnv {
    return {
      DBUS_SESSION_BUS_ADDRESS: this.bus.address,
      GTK_USE_PORTAL: '1',
      GDK_DEBUG: 'portals',
      QT_QPA_PLATFORMTHEME: 'xdgdesktopportal',
    };
  }

  /** `pid` is the one that the launch was bound to. */
  serve(pid: number): void {
    this.#pid = pid;
  }

  /** False if the scratch directory holds unsaved work. */
  finish(): boolean {
    this.#service?.stop();
    this.bus.stop();
    return this.#files.finish();
  }

  async #choose(asked: Dialog, withdrawn: AbortSignal): Promise<Response> {
    const access = asked.method === 'SaveFile' ? 'save' : this.settings.access;
    try {
      const [code, results] = await showDialog(this.#trusted(asked, access), withdrawn, this.settings.busAddress);
      if (code !== RESPONSE.chosen) return nothingChosen(code);
      const uris: string[] = [];
      for (const uri of (results.uris?.value ?? []) as string[]) {
        const path = await this.#files.give(fileURLToPath(uri), access, (rule) => this.#grant(rule));
        uris.push(pathToFileURL(path).href);
      }
      return [code, { ...picked(results, RELAYED_RESULTS), uris: new Variant('as', uris) }];
    } catch (error) {
      if (!withdrawn.aborted) tell(`No file was chosen: ${messageOf(error)}`);
      return nothingChosen(RESPONSE.failed);
    }
  }

  /** The dialog's title says who gets what, in our words and not the program's. */
  #trusted(asked: Dialog, access: ChosenAccess): Dialog {
    const options: Record<string, Variant | undefined> = picked(asked.options, RELAYED_OPTIONS);
    const name: unknown = asked.options.current_name?.value;
    if (typeof name === 'string') options.current_name = new Variant('s', basename(name));
    for (const key of ['current_folder', 'current_file']) {
      const bytes: unknown = asked.options[key]?.value;
      if (!Buffer.isBuffer(bytes)) continue;
      const path = this.#files.realPathOf(bytes.toString().replace(/\0.*/s, ''));
      if (!path.startsWith(this.settings.scratch)) options[key] = new Variant('ay', Buffer.from(`${path}\0`));
    }
    const what = options.directory?.value === true ? 'a whole folder' : 'a file';
    return {
      ...asked,
      options,
      title: `Choose ${what} for ${programName(this.settings.program)} to ${PURPOSES[access]}`,
    };
  }

  #grant(rule: WrittenRule): Promise<unknown> {
    const options = { name: 'powerbox', reconnect: false, socket: this.settings.socket };
    return withClient(options, (client) => client.call('launch.extend', { pid: this.#pid, rules: [rule] }));
  }
}

function picked(options: Options, keys: readonly string[]): Record<string, Variant | undefined> {
  return Object.fromEntries(Object.entries(options).filter(([key]) => keys.includes(key)));
}
