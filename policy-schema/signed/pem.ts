/**
 * Each PEM block of a text, written afresh. It may have been saved as UTF-16, indented, quoted in a reply, or had its
 * lines joined.
 */
export function pemBlocks(content: Uint8Array | string): string[] {
  const text = Buffer.from(content).toString('latin1').replaceAll('\0', '');
  return [...text.matchAll(/-----BEGIN ([A-Z ]{1,40})-----([^-]+)-----END \1-----/g)].map(([, label, body = '']) => {
    const lines = body.replace(/[^A-Za-z0-9+/=]/g, '').replace(/.{1,64}/g, '$&\n');
    return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
  });
}
