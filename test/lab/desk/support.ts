/** The manual's test leaves a desk here, with the officer's, the teller's and the contractor's tokens plugged in. */
export const desk = '/tmp/desk';
export const env = { PULSE_DESK: `${desk}/folder` };
export const pin = '246810';
export const passphrase = 'correct horse battery';
