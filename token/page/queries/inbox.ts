/** Requests and proposals that wait for an officer, and the files that bring them. */
import { dismissWaiting, listWaiting, readWaiting, receiveFile } from '../../desk/index.js';
import { parseSigned } from '../../files/index.js';
import { contentOf, Field, query } from '../endpoint.js';
import { fileFor } from '../reviews.js';

export const waiting = query({}, ({ desk }) => listWaiting(desk));

export const openFile = query({ file: Field.file }, ({ desk, changed }, { file }) => {
  const result = receiveFile(desk, parseSigned(contentOf(file), file.name));
  changed();
  return result;
});

export const proposalFile = query({ id: Field.text, user: Field.user }, ({ desk }, { id, user }) =>
  fileFor(user, 'proposal', readWaiting(desk, id)),
);

export const dismissFile = query({ id: Field.text }, ({ desk, changed }, { id }) => {
  dismissWaiting(desk, id);
  changed();
});
