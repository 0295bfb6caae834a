// Has a filter's days mean what the page's times do: the browser's own zone.
"use strict";

(() => {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const field = document.querySelector(".filter [name=tz]");
  if (!zone || !field) return;
  const query = new URLSearchParams(location.search);
  if ((query.get("from") || query.get("to")) && (query.get("tz") || "UTC") !== zone) {
    // The address came from elsewhere, and the list is cut at another zone's midnight.
    document.getElementById("other-zone").hidden = false;
  }
  field.value = zone;
  document.getElementById("zone").textContent = zone;
})();
