// Uploads the batch on standard input with nightscout-connect, and prints where it would have gone on from.
const [url, apiSecret] = process.argv.slice(2);
const batch = JSON.parse(require("fs").readFileSync(0, "utf8"));
const print = console.log;
console.log = () => {}; // the client logs its secret

const upload = require("nightscout-connect/lib/outputs/nightscout")({ url, apiSecret }, require("axios"));
upload.gap_for().then(async ({ entries: newest }) => {
  await upload(batch);
  print(JSON.stringify({ newest }));
});
