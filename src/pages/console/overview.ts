import { HOUR } from '../../runtime/clock.ts'
import { type Html, html } from '../html.ts'
import { entryActions, entryTable } from './entries.ts'
import type { ConsoleParts } from './parts.ts'
import type { Screen } from './screen.ts'

const HOURS = 24
const HEIGHT = 60

const CHARTS: Record<string, string[]> = {
  Logins: ['login.succeeded'],
  'Failed logins': ['login.failed', 'login.denied', 'mfa.failed'],
  Tokens: ['token.issued'],
  Denials: ['graphql.denied'],
  Alerts: ['alert.raised'],
}

function chart(name: string, counts: number[], firstHour: number): Html {
  const most = Math.max(...counts)
  const total = counts.reduce((sum, count) => sum + count, 0).toLocaleString('en')
  const bars = counts.map((count, index) => {
    const height = count === 0 ? 1 : Math.max(3, Math.round((count / most) * HEIGHT))
    const hour = new Date(firstHour + index * HOUR).toISOString().slice(11, 16)
    return html`<rect x="${index * 10}" y="${HEIGHT - height}" width="8" height="${height}" rx="1"><title>${hour} UTC: ${count}</title></rect>`
  })
  return html`<figure><figcaption>${name} <strong>${total}</strong></figcaption>
<svg viewBox="0 0 ${HOURS * 10} ${HEIGHT}" role="img" aria-label="${name} by the hour, at most ${most} in one">${bars}</svg></figure>`
}

export function overviewScreen(parts: ConsoleParts): Screen {
  const { audit, clock } = parts
  return {
    route: '',
    actions: entryActions(parts),
    async view(desk) {
      const alerts = await audit.list({ type: 'alert.raised' }, 10)
      const firstHour = (Math.floor(clock.now() / HOUR) - HOURS + 1) * HOUR
      const counted = await audit.countsByHour(new Date(firstHour))
      const charts = Object.entries(CHARTS).map(([name, types]) => {
        const counts = Array.from({ length: HOURS }, (_, index) =>
          counted
            .filter(({ hour, type }) => types.includes(type) && hour.getTime() === firstHour + index * HOUR)
            .reduce((sum, { count }) => sum + count, 0),
        )
        return chart(name, counts, firstHour)
      })
      return {
        title: 'Overview',
        body: html`<p>The last ${HOURS} hours, by the hour. Denials are those that guards reported: <a href="${desk.link('/apis')}">see them by field</a>.</p><div class="charts">${charts}</div>
<h2>Latest alerts</h2>${await entryTable(parts, desk, alerts, 'No alert has been raised.')}`,
      }
    },
  }
}
