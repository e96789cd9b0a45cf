/** Beneath /etc. pulsed writes it, and `pulsectl setup --undo` removes it. */
export const BUS_POLICY_FILE = 'dbus-1/system.d/pulse-look-ups.conf';
