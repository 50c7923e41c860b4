import { isText, ownValue } from '../shapes.ts'
import { type Action, permissionFor, type UncheckedClaims } from './field-permissions.ts'
import { isInNetworks } from './networks.ts'
import type { Rule } from './rule.ts'

type Options = Required<Rule>
type Conditions = {
  [Name in keyof Options]: (
    wanted: Options[Name],
    claims: UncheckedClaims,
    action: Action,
    nowSeconds: number,
  ) => boolean
}

const conditions: Conditions = {
  scopes: (scopes, { scope }) => isText(scope) && scopes.every((wanted) => scope.split(' ').includes(wanted)),
  role: (wanted, { role, roles }) => role === wanted || (Array.isArray(roles) && roles.includes(wanted)),
  permission: (key, claims, action) => permissionFor(claims, key, action) === true,
  mfa: (wanted, claims) => !wanted || claims.mfa_verified === true,
  maxAge: (seconds, { auth_time }, _action, now) =>
    typeof auth_time === 'number' && now - auth_time <= seconds,
  trustedDevice: (wanted, claims) => !wanted || claims.device_trusted === true,
  countries: (countries, claims) =>
    countries.some((code) => code.toLowerCase() === contextValue(claims, 'country')),
  networks: (networks, claims) => isInNetworks(contextValue(claims, 'ip'), networks),
  // "de" covers "de-CH" (RFC 4647, 3.3.1).
  languages: (tags, claims) =>
    tags.some((tag) => `${contextValue(claims, 'language')}-`.startsWith(`${tag.toLowerCase()}-`)),
  maxRisk: (limit, { risk }) => typeof risk === 'number' && risk <= limit,
}

/** The options of a parsed rule that these claims fail. None means that the rule passes. */
export function unmetOptions(
  rule: Rule,
  claims: UncheckedClaims,
  action: Action,
  nowSeconds: number,
): (keyof Rule)[] {
  const holds = <Name extends keyof Options>(name: Name): boolean =>
    conditions[name]((rule as Options)[name], claims, action, nowSeconds)
  return (Object.keys(rule) as (keyof Rule)[]).filter((name) => !holds(name))
}

function contextValue(claims: UncheckedClaims, name: string): string {
  const value = ownValue(claims.context, name)
  return typeof value === 'string' ? value.toLowerCase() : ''
}
