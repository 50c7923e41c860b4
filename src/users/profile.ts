import { label, languageTag } from '../config/values.ts'

/** The claims of the scope `profile` that are stored beside `name` and `picture`. */
export const PROFILE_SHAPE = {
  given_name: label(200),
  family_name: label(200),
  nickname: label(200),
  locale: languageTag,
}

export type ProfileField = keyof typeof PROFILE_SHAPE

export const PROFILE_FIELDS = Object.keys(PROFILE_SHAPE) as ProfileField[]

/** Those of an outside party's claims that an administrator could have written too. */
export function readProfileFields(claims: Record<string, unknown>): Partial<Record<ProfileField, string>> {
  const fields = PROFILE_FIELDS.map((name) => [name, PROFILE_SHAPE[name].safeParse(claims[name]).data])
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined))
}
