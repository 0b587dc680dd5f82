import random
from collections import Counter


def model(n_agents=150, rounds=80, committed=0.06, p_update=0.9):
    """Minimal naming game; a committed minority only ever uses word 0."""
    n_committed = int(committed * n_agents)
    vocab = [[0] if i < n_committed else [] for i in range(n_agents)]
    next_word = 1
    success_rate, distinct = [], []

    for _ in range(rounds):
        successes = 0
        for _ in range(n_agents):
            speaker, hearer = random.sample(range(n_agents), 2)
            if not vocab[speaker]:
                vocab[speaker].append(next_word)
                next_word += 1
            word = random.choice(vocab[speaker])
            if word in vocab[hearer]:
                successes += 1
                if random.random() < p_update:
                    vocab[speaker] = [word]
                    vocab[hearer] = [word]
            elif hearer >= n_committed:
                vocab[hearer].append(word)

        counts = Counter(w for words in vocab for w in words)
        success_rate.append(successes / n_agents)
        distinct.append(len(counts))

    return {
        "success": success_rate,
        "distinct_words": distinct,
        "minority_word_share": counts[0] / n_agents,
    }
