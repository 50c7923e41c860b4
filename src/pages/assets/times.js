// The server writes times in UTC. This puts them in the browser's time zone.

const { lang } = document.documentElement
// The page's language, as the reader's own region writes it.
const locale = navigator.languages.find((tag) => tag.startsWith(`${lang}-`)) ?? lang

for (const time of document.querySelectorAll('time[datetime]')) {
  time.title = time.textContent
  time.textContent = new Date(time.dateTime).toLocaleString(locale, {
    ...{ year: 'numeric', month: 'short', day: 'numeric', hour: 'numeric', minute: '2-digit' },
    second: 'seconds' in time.dataset ? '2-digit' : undefined,
    timeZoneName: 'short',
  })
}
