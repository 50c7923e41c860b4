// All that the server and its commands use of the guard. It is not among the package's exports.
export type { AuditEvent } from './audit-event.ts'
export { type Revocation, type RevocationKind, RevocationSet } from './revocation-set.ts'
export { decide, foresee } from './rules/decide.ts'
export { type Action, decidingPermission, permissionFor } from './rules/field-permissions.ts'
export { eachPermissionLookup, type Gate, type InputGate } from './rules/gate.ts'
export { isReportOnly } from './rules/marks.ts'
export type { Doubt, SchemaPolicy } from './rules/policy.ts'
export type { ReadingOptions } from './rules/policy-options.ts'
export { partsOf, type Rule } from './rules/rule.ts'
export { waysOf } from './rules/ways.ts'
export { type DirectiveNames, defaultDirectiveNames, typeDefsFor } from './type-defs.ts'
export { checkProof, type ProofOccasion, proofAlgorithms, proofWindowSeconds } from './verify/dpop-proof.ts'

type SchemaRules = typeof import('./rules/schema-policy.ts') & typeof import('./rules/input-fields.ts')

/** What needs graphql, which a server's start should not wait for. */
export async function loadSchemaRules(): Promise<SchemaRules> {
  return { ...(await import('./rules/schema-policy.ts')), ...(await import('./rules/input-fields.ts')) }
}
