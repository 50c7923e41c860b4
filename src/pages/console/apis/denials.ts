import { countFields, type Outcome } from '../../../audit/findings.ts'
import { DAY, HOUR } from '../../../runtime/clock.ts'
import { type Content, html } from '../../html.ts'
import { moment } from '../../names.ts'
import type { Desk } from '../desk.ts'
import type { ConsoleParts } from '../parts.ts'
import { counted, table } from '../widgets.ts'

export const PERIODS: ReadonlyMap<string, number> = new Map([
  ['1 hour', HOUR],
  ['24 hours', DAY],
  ['7 days', 7 * DAY],
  ['30 days', 30 * DAY],
])
const MOST_FIELDS = 20

const HEADINGS: Record<Outcome, string> = {
  denied: 'Most denied fields',
  would_deny: 'Fields that report mode would deny',
}

export async function denialSection(
  { audit, clock, config }: ConsoleParts,
  { link }: Desk,
  audience: string,
  outcome: Outcome,
  period: number,
): Promise<Content> {
  const { retention } = config.audit
  const wanted = new Date(clock.now() - Math.min(period, retention))
  const filter = { type: 'graphql.operation', finding: { audience, outcome }, since: wanted } as const
  const { entries, stoppedAt } = await audit.listBounded(filter)
  const since = stoppedAt ?? wanted
  const entriesOf = (field?: string): string =>
    link('/audit', { api: audience, outcome, field, since: since.toISOString() })
  const fields = countFields(entries, outcome)
  const rows = fields
    .slice(0, MOST_FIELDS)
    .map(({ field, operations, rule, time }) => [
      html`<a href="${entriesOf(field)}"><code>${field}</code></a>`,
      operations.toLocaleString('en'),
      rule,
      moment(time),
    ])
  const limit = stoppedAt
    ? html`<strong>This is less than the period you chose:</strong> there are too many reports to count them all.`
    : period > retention && 'The audit log keeps no older entries.'
  const rest =
    fields.length > MOST_FIELDS && `These are the top ${MOST_FIELDS} of ${counted(fields.length, 'field')}.`
  return html`<h2>${HEADINGS[outcome]}</h2>
<p><a href="${entriesOf()}">${counted(entries.length, 'operation')}</a> reported since ${moment(since, { seconds: true })}. ${limit} ${rest}</p>
${rows.length > 0 && table(['Field', 'Operations', 'Latest rule', 'Last seen'], rows, '')}`
}
