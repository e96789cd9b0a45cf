/** Where an installation keeps its files. The name is `pulsed`, because `pulse` belongs to PulseAudio. */
export const PATHS = {
  /** The programs, with their own Node. */
  home: '/usr/lib/pulsed',
  config: '/etc/pulsed',
  run: '/run/pulsed',
  state: '/var/lib/pulsed',
  log: '/var/log/pulsed',
} as const;
