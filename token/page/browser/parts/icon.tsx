import type { JSX } from 'preact';

const PATHS = {
  pulse: 'M2.5 13h5L10 6l3.5 13 2.5-6h5.5',
  token: 'M9 8V3h6v5M7 8h10v10a3 3 0 0 1-3 3h-4a3 3 0 0 1-3-3zM12 12.5a2 2 0 1 0 0 4 2 2 0 0 0 0-4z',
  people:
    'M9 4.5a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7zM2.5 20a6.5 5.5 0 0 1 13 0M16 5a3.3 3.3 0 0 1 0 6.2M18 14.8c2.2.8 3.5 2.7 3.5 5.2',
  role: 'M12 3l8 3v6c0 4.5-3.2 7.8-8 9-4.8-1.2-8-4.5-8-9V6zM9 12l2.2 2.2L15.2 10',
  inbox: 'M3 13l3-8h12l3 8v6H3zM3 13h5l1.5 2.5h5L16 13h5',
  grid: 'M4 4h16v16H4zM4 9.5h16M4 14.7h16M10 4v16',
  record: 'M6 3h9l4 4v14H6zM14.5 3v4.5H19M9.5 12.5h6M9.5 16.5h6',
  bank: 'M3 9.5L12 4l9 5.5zM6 13v4M12 13v4M18 13v4M3.5 20.5h17',
  lock: 'M5.5 11h13v9.5h-13zM8.5 11V7.5a3.5 3.5 0 0 1 7 0V11',
  power: 'M12 3v8M7 6.5a7.5 7.5 0 1 0 10 0',
  check: 'M5 12.5l4.5 4.5L19 7.5',
  cross: 'M6.5 6.5l11 11M17.5 6.5l-11 11',
  plus: 'M12 5.5v13M5.5 12h13',
  minus: 'M5.5 12h13',
  alert: 'M12 4l9.5 16h-19zM12 10v4.5M12 17.3v.2',
  info: 'M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM12 11v5.5M12 7.7v.2',
  download: 'M12 4v11M7.5 10.5L12 15l4.5-4.5M5 19.5h14',
  upload: 'M12 15.5v-11M7.5 9L12 4.5 16.5 9M5 19.5h14',
  back: 'M14.5 6l-6 6 6 6',
  finger:
    'M6.3 5.6a9 9 0 0 1 11.4 0M4.5 14v-2.5a7.5 5 0 0 1 .8-2.7M8.2 7.9A6.2 6.2 0 0 1 18.5 12v3M6.7 18c.8-1.8 1-3.6 1-6a4.2 3.3 0 0 1 1.5-1.9M12 9.3a3.2 3 0 0 1 3.2 3c0 3-.2 5.2-1.2 7.9M11.6 12.5c0 3-.4 5.4-1.6 7.7M18.2 17.5l-.4 1.7',
};

export type IconName = keyof typeof PATHS;

/** It only ever stands beside words, so a screen reader skips it. */
export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
