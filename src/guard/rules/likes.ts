import type { Like } from './annotations.ts'
import type { BorrowedKeys, Gate, InputGate } from './gate.ts'
import { asDetached, asReportOnly } from './marks.ts'
import { hasOption, type Rule, withoutOwner } from './rule.ts'
import { typeNameIn } from './schema-types.ts'

/** The gate of any coordinate, before `like` has been followed. */
export type Draft = InputGate & Partial<Pick<Gate, 'action'>>

const filterName = /(Where|Filter|Sort|OrderBy)(Input)?\.|_(bool_exp|order_by)\./

/** The gates of a schema by coordinate, and what each is `like`. */
export class Drafts {
  readonly #drafts = new Map<string, Draft>()
  readonly #waiting = new Map<Draft, { likes: readonly Like[]; hasObject: boolean }>()
  readonly #following = new Set<Draft>()

  /** `hasObject` is for a type or a field at which `owner` could be judged. */
  add<Kind extends Draft>(draft: Kind, likes: readonly Like[], hasObject = false): Kind {
    this.#drafts.set(draft.target, draft)
    if (likes.length > 0) this.#waiting.set(draft, { likes, hasObject })
    return draft
  }

  /** Gives each gate the rules and the field permissions of those that it is like. */
  followLikes(): void {
    for (const draft of this.#waiting.keys()) this.#follow(draft)
  }

  #follow(draft: Draft): void {
    const { likes, hasObject } = this.#waiting.get(draft) ?? {}
    if (likes === undefined) return
    if (this.#following.has(draft)) throw new TypeError(`In "rules", ${draft.target} is like itself.`)
    this.#following.add(draft)
    const borrowed: BorrowedKeys[] = []
    const isFilter = filterName.test(draft.target)
    for (const { source: coordinate, isReportOnly, isOnType } of likes) {
      const source = this.#drafts.get(coordinate)
      if (source === undefined)
        throw new TypeError(`In "rules", ${draft.target} is like ${coordinate}, which has no rules to take.`)
      this.#follow(source)
      const sharesObject = hasObject && (isOnType || typeNameIn(draft.target) === typeNameIn(source.target))
      const isLeftToType = sharesObject && isOnType && draft.target.includes('.')
      const rules = source.rules
        .filter((rule) => !(isLeftToType && hasOption(rule, 'owner')))
        .map((rule) => (sharesObject ? rule : detach(rule, draft, source)))
      draft.rules = [...draft.rules, ...(isReportOnly ? rules.map(asReportOnly) : rules)]
      draft.isPublic &&= source.isPublic || isReportOnly
      borrowed.push(
        { keys: source.permissionKeys, action: source.action ?? 'read', isFilter, isReportOnly },
        ...(source.borrowed ?? []).map((keys) => ({
          ...keys,
          isFilter,
          isReportOnly: isReportOnly || keys.isReportOnly,
        })),
      )
    }
    draft.borrowed = borrowed
    this.#waiting.delete(draft)
  }
}

// Nobody owns a filter or a count, so only the other branches of an `any` are left.
function detach(rule: Rule, draft: Draft, source: Draft): Rule {
  const rest = withoutOwner(rule)
  if (rest) return hasOption(rest, 'policy') ? asDetached(rest) : rest
  throw new TypeError(
    `${draft.target} is like ${source.target}, whose "owner" cannot be enforced there. Give it another rule, or "nobody".`,
  )
}
