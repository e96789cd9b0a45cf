/** The JSON Schema of a request, which is published as protocol.schema.json. Only the build and the tests load this. */
import { DEFINITIONS } from './methods.js';
import { count, SHARED } from './parameters.js';
import { PROTOCOL_VERSION } from './protocol.js';

const methods = Object.entries(DEFINITIONS);

const paramsByMethod = methods.map(([method, { callers, description, params }]) => {
  const rootOnly = `Root only: ${description.replace(/^./, (first) => first.toLowerCase())}`;
  return [method, { description: callers === 'root' ? rootOnly : description, ...params }];
});

export const REQUEST_SCHEMA: object = {
  $schema: 'http://json-schema.org/draft-07/schema#',
  $id: `urn:pulse:protocol:${PROTOCOL_VERSION}`,
  title: `A request to pulsed, protocol version ${PROTOCOL_VERSION}`,
  type: 'object',
  additionalProperties: false,
  required: ['id', 'method'],
  properties: { id: count, method: { enum: Object.keys(DEFINITIONS) }, params: { type: 'object' } },
  allOf: methods.map(([method, { params }]) => ({
    if: { properties: { method: { const: method } } },
    then: {
      // A request may leave `params` out if the method requires none of them.
      ...(params.required && { required: ['params'] }),
      properties: { params: { $ref: `#/definitions/${method}` } },
    },
  })),
  definitions: { ...SHARED, ...Object.fromEntries(paramsByMethod) },
};
