# What people are told at a quota or a bound.

error.busy: "Too many requests like this one are waiting. Try again in a moment."
error.quota.count: "There is no room for more, as a quota is used up. Tell an admin of this service."
error.quota.mail: "No more mail can be sent today, as the quota for it is used up. Try again after midnight UTC."
error.quota.apps: "Your apps and changes that await review would be larger than 2 MiB in all. Delete one, or wait for a review."
