/** The desk's roles: policy files in `roles/`, and what an editor needs. It is apart because it loads a second YAML library. */
export { type DraftProblem, examineRole, type RoleDraft } from './draft.js';
export { editRole, type RoleEdit } from './edit.js';
export type { RoleForm, RuleForm } from './form.js';
export { deleteRole, listRoles, NEW_ROLE, openRole, readRole, type RoleSummary, saveRole } from './store.js';
